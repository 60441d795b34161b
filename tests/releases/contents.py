"""What a run's folder holds, without the numbers: python tests/releases/contents.py FOLDER prints it as JSON."""

import json
import sys
from pathlib import Path

import numpy as np
import yaml
from astropy.io import fits


def nested_keys(content, prefix=""):
    if isinstance(content, list):
        return [key for item in content[:1] for key in nested_keys(item, prefix)]
    if not isinstance(content, dict):
        return []
    return [name for key, value in content.items() for name in (prefix + key, *nested_keys(value, f"{prefix}{key}."))]


def names_in(path):
    """A file's columns or keys, in their order."""
    if path.suffix == ".csv":
        return path.read_text().split("\n")[0].split(",")
    if path.suffix in (".json", ".yaml"):
        return nested_keys(yaml.safe_load(path.read_text()))
    if path.suffix == ".fits":
        header = fits.getheader(path, 1)
        return [*header["TTYPE*"].values(), *header["TUNIT*"].values(), *(key for key in header if key[0] != "T")]
    if path.suffix == ".npz":
        return sorted(np.load(path).files)
    return []


def contents(folder):
    paths = [path for path in sorted(Path(folder).rglob("*")) if path.is_file() and path.name != ".lock"]
    named = {str(path.relative_to(folder)): path for path in paths}
    return {name: " ".join(names_in(path)) for name, path in named.items() if not name.startswith(("logs", "bench"))}


if __name__ == "__main__":
    print(json.dumps(contents(sys.argv[1]), indent=0))
