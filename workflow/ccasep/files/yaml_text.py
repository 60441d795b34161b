"""YAML as people save it."""

import re
from typing import Any

import yaml

from ccasep.base.errors import InputError
from ccasep.files.store import PathLike
from ccasep.files.text import parse_number, read_text


class _Loader(yaml.SafeLoader):
    """Refuses a repeated key, where YAML would keep the last, and reads Fortran's 1.0D-3."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        keys = [key for key, _ in node.value if isinstance(key, yaml.ScalarNode)]
        for i, key in enumerate(keys):
            if key.value in (earlier.value for earlier in keys[:i]):
                problem = f"the key '{key.value}' is given twice"
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
        return super().construct_mapping(node, deep)


_Loader.add_implicit_resolver("!fortran", re.compile(r"[+-]?\d+\.\d*[dD][+-]?\d+$"), list("+-0123456789"))
_Loader.add_constructor("!fortran", lambda _, node: parse_number(node.value))


def _without_tabs(text: str) -> str:
    """Tabs after a key or ending a line are spaces. So are those that indent, unless spaces also do."""
    text = re.sub(r"(?m)(?<=[:,-])\t+|\t+(?=#)|[ \t]+$", " ", text)
    if re.search(r"(?m)^ +[^\s#]", text):
        return text
    return re.sub(r"(?m)^\t+", lambda tabs: "  " * len(tabs[0]), text)


def read_yaml(path: PathLike) -> dict[str, Any]:
    try:
        content = yaml.load(_without_tabs(read_text(path).replace("\u00a0", " ")), _Loader)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except yaml.YAMLError as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", error)
        where = f"{path}, line {mark.line + 1}" if mark else path
        raise InputError(f"{where}: {problem}. Indent with spaces, and quote text that has : # or \\.") from None
    if not isinstance(content, dict):
        raise InputError(f"{path} should hold `key: value` lines, as config/config.yaml does.")
    if "\ufffd" in repr(content):
        raise InputError(f"{path} has letters in a value that are not UTF-8. Save the file as UTF-8.")
    return content
