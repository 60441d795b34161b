import re

import pandas as pd

from ccasep.files.pages import write_page


def test_a_page_rounds_numbers_escapes_text_and_leaves_nan_blank(tmp_path):
    write_page(tmp_path / "p.html", pd.DataFrame({"name": ["a<b", "c"], "value": [3.14159, float("nan")]}))
    cells = re.findall("<t[dh]>(.*)</t[dh]>", (tmp_path / "p.html").read_text())
    assert cells == ["name", "value", "a&lt;b", "3.14", "c", ""]
