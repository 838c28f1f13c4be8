"""The JSON documents that results are saved as. docs/saved-fits.md gives their format."""

import hashlib
import json
import math
from os import PathLike
from typing import Any

import numpy as np

from .arrays import Floats, frozen
from .files import as_path, check_outputs, whole_file

FORMAT = "rebayes-py fit"
VERSION = 2


def checksum(content: dict[str, Any]) -> str:
    """Hash the content, whatever its spacing, its keys' order, and whether 1 is written 1.0."""
    same = json.loads(json.dumps(content), parse_int=float)
    text = json.dumps(same, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


def write_document(path: str | PathLike[str], result: dict[str, Any]) -> None:
    """Write a result's description, whole or not at all, with a key on each line."""
    content = _plain({"format": FORMAT, "version": VERSION, **result})
    content["sha256"] = checksum(content)
    lines = (f"{json.dumps(k)}: {json.dumps(v, allow_nan=False)}" for k, v in content.items())
    check_outputs([as_path(path)], [])
    with whole_file(as_path(path)) as draft:
        draft.write_bytes(("{\n  " + ",\n  ".join(lines) + "\n}\n").encode())


def _plain(value: Any) -> Any:
    """Convert to JSON's own types. It has no infinities, so they become text."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, float) and math.isinf(value) else value


def typed(value: Any, kind: type) -> Any:
    """Return a value that was read, or raise ValueError if it is not of this type."""
    if kind is float and (value in ("inf", "-inf") or type(value) is int):
        return float(value)
    if kind is int and isinstance(value, float) and value.is_integer():
        return int(value)
    if type(value) is not kind or value != value:
        raise ValueError(f"{value!r:.40} is no {kind.__name__}")
    return value


def typed_list(values: Any, kind: type) -> list[Any]:
    return [typed(value, kind) for value in typed(values, list)]


def finite_array(values: Any) -> Floats:
    array = np.array(typed(values, list))
    if array.dtype.kind not in "if" or not np.isfinite(array).all():
        raise ValueError("a list holds something other than finite numbers")
    return frozen(array.astype(float))
