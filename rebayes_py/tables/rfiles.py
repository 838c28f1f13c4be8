"""R's .rda and .rds files."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import rdata

from ..base.errors import InputError
from .choices import Choices, option
from .limits import check_growth
from .numbers import Cells
from .sources import undamaged
from .tables import Table
from .typed import spelled_size, typed_table


@dataclass(frozen=True)
class _Frame:
    """A data frame as R stored it. rdata's own would lose a repeated name without a word."""

    columns: Any
    attributes: Mapping[str, Any]


def _factor(codes: Any, attributes: Mapping[str, Any]) -> Cells:
    levels = _cells(attributes["levels"])
    if levels.null_count:  # addNA makes the missing values a level like any other.
        levels = levels.fill_null("<NA>" if "NA" in levels.to_pylist() else "NA")
    return pa.DictionaryArray.from_arrays(_cells(np.ma.masked_less(codes, 1) - 1), levels)


def _integer64(values: Any, _: Any) -> Cells:
    whole = np.asarray(values).view(np.int64)
    return pa.array(whole, mask=whole == np.iinfo(np.int64).min)


def _times(seconds: int) -> Callable[[Any, Any], Cells]:
    """Return a reader of times, which R counts from 1970 in units of that many seconds."""

    def read(values: Any, _: Any) -> Cells:
        # Nanoseconds would end in the year 2262, short of the customary 9999-12-31.
        counts = np.round(np.asarray(_cells(values).cast(pa.float64())) * seconds * 1e6)
        known = abs(counts) < 2.0**63
        return pa.array(np.where(known, counts, 0).astype(np.int64), pa.timestamp("us"), ~known)

    return read


_CLASSES: dict[Any, Any] = {
    "data.frame": _Frame,
    "factor": _factor,
    "ordered": _factor,
    "integer64": _integer64,
    "Date": _times(86_400),
    "POSIXct": _times(1),
}


def _bounded_sequences(packed: int) -> dict[bytes, Any]:
    """Return rdata's expanders, with a limit on 1:n, which R stores as its two ends."""
    expanders, total = dict(rdata.parser.DEFAULT_ALTREP_MAP), 0

    def bounded(expand: Any) -> Any:
        def checked(state: Any) -> Any:
            nonlocal total
            check_growth(packed, total := total + 8 * abs(int(state.value[0])))
            return expand(state)

        return checked

    for name in (b"compact_intseq", b"compact_realseq"):
        expanders[name] = bounded(expanders[name])
    return expanders


def read_r(data: bytes, source: str, choices: Choices) -> Table:
    several = data.startswith(b"RD")
    with undamaged("R data that can be read"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # A class that rdata doesn't know is read as its values.
        parsed = rdata.parser.parse_data(
            data,
            extension=".rda" if several else ".rds",
            altrep_constructor_dict=_bounded_sequences(len(data)),
        )
        convert = rdata.conversion.SimpleConverter(
            _CLASSES, default_encoding=choices.encoding or parsed.extra.encoding or "utf-8"
        ).convert
        # Only the chosen object is converted: a workspace has others that can't be.
        objects = dict(_pairs(parsed.object)) if several else {"data": parsed.object}
        tables = [name for name in objects if name != ".Random.seed" and _is_table(objects[name])]
        named = _columns(convert(replace(parsed, object=objects[choices.pick(tables, "object")])))
        if len({len(cells) for _, cells in named}) > 1:
            raise InputError("its columns differ in length; save a plain data frame")
        check_growth(len(data), sum(spelled_size(cells) for _, cells in named))
        return typed_table(source, named, choices)


def _pairs(node: Any) -> Iterator[tuple[str, Any]]:
    """Yield the names and values of one of R's linked lists."""
    while node is not None and node.info.type.name == "LIST":
        symbol = node.tag.referenced_object or node.tag
        value, node = node.value
        yield symbol.value.value.decode(errors="replace"), value


def _is_table(value: Any) -> bool:
    if (kind := value.info.type.name) == "VEC":
        classes = dict(_pairs(value.attributes)).get("class")
        return classes is not None and any(name.value == b"data.frame" for name in classes.value)
    return kind in ("LGL", "INT", "REAL", "STR")


def _columns(value: Any) -> list[tuple[str, Cells]]:
    if not isinstance(value, _Frame):
        return _spread("", value)
    if len(value.columns) != len(value.attributes.get("names", ())):
        raise InputError("it repeats a column name; in R, rename with make.unique() and save again")
    named = [pair for name, part in value.columns.items() for pair in _spread(str(name), part)]
    rows = np.ma.asarray(value.attributes.get("row.names", []))
    return [("", _cells(rows)), *named] if rows.dtype.kind == "U" else named


def _spread(name: str, value: Any) -> list[tuple[str, Cells]]:
    """Return a vector as one column, and a matrix as one for each of its own."""
    if isinstance(value, _Frame | list | dict):
        raise InputError(f"its column {name!r} is a list; in R, drop or flatten it and save again")
    if getattr(value, "ndim", 1) > 2:
        raise InputError("it is an array of three or more dimensions; save a data frame")
    if getattr(value, "ndim", 1) == 1:
        names = [] if name else list(getattr(value, "coords", {}).values())
        return [*(("", _cells(labels)) for labels in names), (name or "x", _cells(value))]
    labels = [f"V{place + 1}" for place in range(value.shape[1])]
    rows = []
    if hasattr(value, "coords"):  # A matrix with names comes as an xarray.
        down, across = (value.coords[d].values if d in value.coords else None for d in value.dims)
        labels = labels if across is None else list(map(str, across))
        rows = [] if down is None or name else [("", _cells(down))]
        value = value.values
    prefix = f"{name}." if name else ""
    return rows + [(prefix + label, _cells(value[:, i])) for i, label in enumerate(labels)]


def _cells(vector: Any) -> Cells:
    if isinstance(vector, pa.Array):
        return vector
    values = np.ma.asarray(getattr(vector, "values", vector))
    if values.dtype.kind in "biuf":
        return pa.array(values.data, mask=np.ma.getmaskarray(values), from_pandas=True)
    texts = values.tolist()
    if any(isinstance(text, bytes) for text in texts):
        raise InputError(f"its text is in an unknown code page; try {option('encoding', 'cp1252')}")
    return pa.array([None if text is None else str(text) for text in texts], pa.large_string())
