"""Files that state their columns' types: Parquet and Stata."""

import io
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pandas.api.types import infer_dtype

from ..base.errors import InputError
from .choices import Choices
from .columns import Column
from .limits import check_growth, check_shape
from .numbers import Cells
from .sources import undamaged
from .tables import Table
from .totals import without_totals

_UNICODE_STATA = tuple(b"<stata_dta><header><release>%d" % release for release in (118, 119))


def typed_table(
    source: str,
    named: Iterable[tuple[str, Cells]],
    choices: Choices,
    value_labels: Mapping[str, dict[int, str]] | None = None,
) -> Table:
    labels = value_labels or {}
    columns = [
        Column(name, cells, typed=True, na=choices.na, value_labels=labels.get(name))
        for name, cells in named
    ]
    if not columns or not len(columns[0].cells):
        raise InputError("it has no rows of data")
    check_shape(len(columns[0].cells), len(columns))
    for column in columns:
        column.cells.validate(full=True)
    table = Table(source, columns, np.arange(len(columns[0].cells)) + 1, decimal=choices.decimal)
    # These files are a program's data and not a printed table, so every row is kept.
    return without_totals(table, drop=False)


def spelled_size(cells: Cells) -> int:
    """Return a column's size once each of its categories is spelled out in every row."""
    size = cells.nbytes
    for chunk in getattr(cells, "chunks", [cells]):
        if pa.types.is_dictionary(chunk.type) and _is_text(chunk.type.value_type):
            size += pc.sum(pc.binary_length(chunk.dictionary).take(chunk.indices)).as_py() or 0
    return size


def _is_text(kind: Any) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.binary(), pa.large_binary())


def read_parquet(data: bytes, source: str, choices: Choices) -> Table:
    from pyarrow import parquet

    # Arrow learns of pandas' periods and intervals when it first converts one.
    pa.array(pd.array([], dtype="period[M]"))
    with undamaged("a Parquet file"):
        file = parquet.ParquetFile(pa.BufferReader(data))
        facts, schema = file.metadata, file.schema_arrow
        check_shape(facts.num_rows, facts.num_columns)
        groups = [facts.row_group(i) for i in range(facts.num_row_groups)]
        check_growth(len(data), sum(group.total_byte_size for group in groups))
        # A run of equal values takes a few bytes, however long it is.
        # Columns have their own counts, but asking for a damaged one aborts the process.
        width = sum(max(facts.schema.column(i).length, 8) for i in range(facts.num_columns))
        check_growth(len(data), width * sum(group.num_rows for group in groups))
        # Text stays as a dictionary until its full size is known.
        leaves = [facts.schema.column(i).path for i in range(facts.num_columns)]
        found = parquet.ParquetFile(pa.BufferReader(data), read_dictionary=leaves)
        columns = found.read(use_threads=False).columns
        check_growth(len(data), sum(map(spelled_size, columns)))
        named = [
            (field.name, cells.cast(field.type) if _is_text(field.type) else cells)
            for field, cells in zip(schema, columns, strict=True)
        ]
        index = [("", cells) for name, cells in named if name == "__index_level_0__"]
        named = index + [pair for pair in named if pair[0] != "__index_level_0__"]
        return typed_table(source, named, choices)


def read_stata(data: bytes, source: str, choices: Choices) -> Table:
    """Read labelled values as their codes, with which Stata computes, and keep the labels."""
    with undamaged("a Stata file"), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        with pd.read_stata(io.BytesIO(data), convert_categoricals=False, iterator=True) as reader:
            check_shape(1, len(reader.variable_labels()))
            frame = reader.read()
            labels = _value_labels(reader, frame)
        # A long string is stored once, however many rows have it.
        texts = [name for name, values in frame.items() if infer_dtype(values) == "string"]
        check_growth(len(data), sum(int(frame[name].str.len().sum()) for name in texts))
        if choices.encoding and not data.startswith(_UNICODE_STATA):
            # Before Stata 14 text was in the writer's code page, which pandas takes for Latin-1.
            for name in texts:
                frame[name] = frame[name].str.encode("latin-1").str.decode(choices.encoding)
            for names in labels.values():
                names |= {k: v.encode("latin-1").decode(choices.encoding) for k, v in names.items()}
        return typed_table(source, ((n, pa.array(v)) for n, v in frame.items()), choices, labels)


def _value_labels(reader: Any, frame: pd.DataFrame) -> dict[str, dict[int, str]]:
    """Return the labels of each numeric variable that has any."""
    sets = reader.value_labels()
    # Variables may share a set of labels, and pandas has no public way to say which has which.
    used = getattr(reader, "_lbllist", frame.columns)
    return {
        name: {int(code): label for code, label in sets[key].items()}
        for name, key in zip(frame.columns, used, strict=True)
        if key in sets and frame[name].dtype.kind in "iuf"
    }
