"""What R's way of quoting adds to that of CSV: \\" for a quote, and a bare NA for no value."""

import re

import pyarrow.compute as pc

from ..base.arrays import Mask
from .numbers import Cells, as_mask

_ESCAPED_LINE = re.compile(rb'(?<![^\r\n])[^\r\n]*\\"[^\r\n]*')
_WELL_QUOTED = re.compile(rb'(?:[^"]++|(?<![^\s,;|])"(?:[^"]++|"")*+"(?![^\s,;|]))*+')
_QUOTED_HEADER = re.compile(rb'"[^"]*"(?:[\t ,;|]"[^"]*")*[\r\n]')
_BARE_NA = re.compile(rb'("[^"]*")|(?<![^\s,;|])NA(?![^\s,;|])')
#: The bytes below the header in which quoted text should show.
_FIRST_ROWS = 5000
#: Stands for a bare NA while lines are split. A file with a NUL of its own has been refused.
_STAND_IN = "\0"


def with_doubled_quotes(data: bytes) -> bytes:
    """Turn write.table's \\" into "", on lines that make sense only that way."""

    def doubled(found: re.Match[bytes]) -> bytes:
        line, changed = found[0], found[0].replace(b'\\"', b'""')
        better = _WELL_QUOTED.fullmatch(changed) and not _WELL_QUOTED.fullmatch(line)
        return changed if better else line

    return _ESCAPED_LINE.sub(doubled, data) if b"\\" in data and b'\\"' in data else data


def quotes_all_text(data: bytes, header: int) -> bool:
    """Tell from the header, which starts at that byte, and the first rows if all text is quoted."""
    found = _QUOTED_HEADER.match(data, header)
    return found is not None and b'"' in data[found.end() : found.end() + _FIRST_ROWS]


def mark_bare_na(body: bytes) -> bytes:
    return _BARE_NA.sub(lambda found: found[1] or _STAND_IN.encode(), body)


def restore_bare_na(cells: Cells) -> tuple[Cells, Mask | None]:
    """Undo `mark_bare_na`, and return where the bare NA were."""
    bare = as_mask(pc.equal(cells, _STAND_IN))
    return pc.replace_substring(cells, _STAND_IN, "NA"), bare if bare.any() else None
