"""Rows that add up other rows, and would count every observation twice."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..base.arrays import Floats, Ints, Mask
from ..base.errors import warn
from . import numbers
from .columns import Column, is_text
from .tables import Table

_WORDS = (
    "totals?|totale|totaal|totalt|totaux|sum|summe|summa|suma|gesamt|insgesamt|zusammen|ensemble"
    "|razem|ogółem|celkem|yhteensä|toplam|итого|всего|合计|合計|总计|総数|합계"
)
_TOTAL = rf"\W*(?:(?:grand|sub|sous|zwischen|gesamt)[- ]?)?(?:{_WORDS}|gesamtergebnis)\W*"
#: Labels such as "North total" or "All counties", which count only if the row adds up.
_PERHAPS = (
    rf"{_TOTAL}|(?:{_WORDS}|subtotal|all|overall)(?:\W.*)?|.*\W(?:{_WORDS}|subtotal|ergebnis)\W*"
)
#: These are no observations either, but there is no sum by which to make sure.
_AVERAGE = "mean|average|median|mittelwert|durchschnitt|moyenne"
#: Small counts often add up by chance, so under a doubtful label a sum must be at least this.
_NO_CHANCE = 15
#: How many columns are searched, and how many of their cells show what they hold.
_COLUMNS, _SAMPLE = 30, 100
#: Published totals are rounded apart from their parts, so fractions may differ by this share.
_ROUNDING = 1e-3
#: Without a label, a row must be the sum of at least this many others, or it may be chance.
_MANY_PARTS = 5


def without_totals(table: Table, *, drop: bool = True) -> Table:
    """Leave out rows that are labelled as totals and do add up, and warn of any others."""
    columns = table.columns[:_COLUMNS]
    amounts = [c for c in columns if c.part(slice(_SAMPLE)).holds_numbers()]
    labels: dict[int, str] = {}
    categories = np.zeros(len(table), dtype=bool)
    for column, found in _labelled(columns, amounts):
        texts = numbers.trimmed(column.cells.take(found)).to_pylist()
        labels = dict(zip(found.tolist(), texts, strict=True)) | labels
        categories[found] |= _is_category(column, found)
    if not labels:
        _warn_of_unlabelled(table, amounts)
        return table
    rows = np.array(sorted(labels))
    words = pa.array([labels[row] for row in rows])
    named = numbers.matches(words, _TOTAL)
    adds_up = np.zeros(len(rows), dtype=bool)
    for amount in amounts:
        adds_up |= _adds_up(_amounts(table, amount), rows, named)
    # If one row adds up and another with the same label doesn't, the first may be chance.
    adds_up &= named | ~numbers.as_mask(pc.is_in(words, words.filter(~adds_up)))
    dropped = adds_up & ~categories[rows] & drop
    named = named | numbers.matches(words, _AVERAGE)
    for chosen, verdict in (
        (dropped, "It adds up other rows, so it is left out"),
        ((named | adds_up) & ~dropped, "It is read as data, so delete it if it sums up other rows"),
    ):
        if count := int(chosen.sum()):
            first = int(chosen.argmax())
            more = f". The same goes for {count - 1:,} more such row{'s' * (count > 2)}"
            label = f"{table.place(rows[first])} is labelled {labels[rows[first]]!r:.40}"
            warn(f"{label}. {verdict}{more * (count > 1)}", UserWarning)
    kept = np.ones(len(table), dtype=bool)
    kept[rows[dropped]] = False
    return table.filtered(kept)


def _amounts(table: Table, column: Column) -> Floats:
    """Read numbers for adding up. A wrong decimal mark can only make the sums disagree."""
    return column.parsed(table.decimal, lambda *_: table.mark)[0]


def _labelled(columns: list[Column], amounts: list[Column]) -> Iterator[tuple[Column, Ints]]:
    """Yield each column that has labels which suggest a total, and the rows that have them."""
    for column in columns:
        numeric = any(column is amount for amount in amounts)
        if not is_text(column.cells.type) or (numeric and column is not columns[0]):
            continue
        # Among years or codes a word can stand only for a total, but fractions have no labels.
        if numeric and numbers.shown_mark(column.cells[:_SAMPLE]):
            continue
        # Labels that repeat need be searched only once each.
        repeats = len(pc.unique(column.cells[:_SAMPLE])) < _SAMPLE / 4
        searched = pc.unique(column.cells) if repeats else column.cells
        if numbers.may_contain(searched, f"{_WORDS}|all|ergebnis|{_AVERAGE}"):
            distinct = pc.unique(searched)
            labels = distinct.filter(
                numbers.matches(numbers.trimmed(distinct), f"{_PERHAPS}|{_AVERAGE}")
            )
            rows = np.flatnonzero(numbers.as_mask(pc.is_in(column.cells, labels)))
            if 0 < len(rows) <= len(column.cells) / 2:  # Else it is a measure, as "Total cost" is.
                yield column, rows


def _is_category(column: Column, rows: Ints) -> bool:
    """Tell whether Total is one of a few values that all recur, as beside Male and Female."""
    others = column.text().filter(pa.array(~np.isin(np.arange(len(column.cells)), rows)))
    others = others.filter(numbers.are_filled(others))
    repeated = len(pc.unique(column.cells.take(rows))) < len(rows)
    return repeated and 0 < len(pc.unique(others)) <= len(others) / 2


def _adds_up(values: Floats, rows: Ints, named: Mask) -> Mask:
    """Return which of the rows are the sum of all the rest, or of the block above or below."""
    parts = np.ones(len(values), dtype=bool)
    parts[rows] = False
    known = parts & np.isfinite(values)
    tallies = [np.r_[0, np.cumsum(v)] for v in (np.where(known, values, 0), known, parts)]
    sums = np.where(np.isfinite(values[rows]), values[rows], np.nan)
    tolerance = _ROUNDING * (values[known] % 1 != 0).any() * abs(sums)
    found = np.zeros(len(rows), dtype=bool)
    for start, stop, fewest in _blocks(rows, len(values)):
        total, count, size = (tally[stop] - tally[start] for tally in tallies)
        excess = sums - total
        # A total may include values that are withheld from their own rows.
        withheld = named & (count < size) & (excess > 0) & (excess < total)
        telling = np.where(named, total != 0, abs(total) >= _NO_CHANCE)
        found |= ((abs(excess) <= tolerance) | withheld) & (count >= fewest) & telling
    return found


def _blocks(rows: Ints, size: int) -> Iterator[tuple[Ints, Ints, int]]:
    yield np.zeros_like(rows), np.full_like(rows, size), 2
    if len(rows) > 1:
        fewest = 1 if len(rows) > 2 else 2
        yield np.r_[0, rows[:-1]], rows, fewest
        yield rows, np.r_[rows[1:], size], fewest


def _warn_of_unlabelled(table: Table, amounts: list[Column]) -> None:
    """Notice a first or last row that is the sum of the rest, as a nation is of its regions."""
    if len(table) <= _MANY_PARTS:
        return
    for column in amounts:
        # Only a value that outweighs its neighbours is worth reading the whole column for.
        top = _amounts(table, column.part(slice(_SAMPLE)))
        end = _amounts(table, column.part(slice(-_SAMPLE, None)))[::-1]
        for row, near in ((0, top), (len(table) - 1, end)):
            rest = near[1:][np.isfinite(near[1:])]
            if (
                (rest > 0).sum() < _MANY_PARTS
                or (rest < 0).any()
                or not rest.sum() <= near[0] < np.inf
            ):
                continue
            if np.isclose(2 * near[0], np.nansum(_amounts(table, column)), rtol=1e-9, atol=0):
                warn(
                    f"{table.place(row)} is the sum of all the other rows in {column.title}. It is "
                    "read as data, so delete it, or label it Total, if it is their total",
                    UserWarning,
                )
                return
