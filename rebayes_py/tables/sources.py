"""From a path or a stream to bytes, unpacked, and from bytes to UTF-8."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..base.errors import InputError, warn
from ..base.files import as_path
from .choices import option
from .limits import check_growth, check_size

_BLOCK = 2**22
_PACKERS: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh\d1AY&SY": bz2, rb"\xfd7zXZ\x00": lzma}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # Before UTF-16's mark, with which it starts.
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


@contextmanager
def undamaged(kind: str) -> Iterator[None]:
    """Blame the file for whatever a library raises: on damage, each raises a dozen kinds."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        reason = " ".join(str(error).split()) or type(error).__name__
        reason = "".join(filter(str.isprintable, reason[:100]))
        raise InputError(f"it is damaged, or is not {kind} ({reason}); save it again") from None


def name_of(source: Any) -> str:
    if isinstance(source, str | os.PathLike):
        return "standard input" if str(source) == "-" else os.fsdecode(source)
    if not hasattr(source, "read"):
        raise InputError(f"source is {source!r:.40}; pass a path, an open file, or '-'")
    return str(getattr(source, "name", "the file"))


def read_bytes(source: Any) -> bytes:
    if not isinstance(source, str | os.PathLike):
        return _drained(source)
    if str(source) == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("nothing is piped in; pipe a table in, or name a file")
        return _drained(getattr(sys.stdin, "buffer", sys.stdin))
    with open(as_path(source), "rb") as file:
        check_size(size := os.fstat(file.fileno()).st_size)
        return file.read() if size else _drained(file)  # A pipe has no size.


def _drained(stream: Any) -> bytes:
    kept = io.BytesIO()
    with undamaged("readable as it was opened"):
        while block := stream.read(_BLOCK):
            check_size(kept.tell() + len(block))
            kept.write(block.encode() if isinstance(block, str) else block)
    return kept.getvalue()


def unpacked(data: bytes) -> bytes:
    """Undo gzip, bzip2 or xz, the three that R also uses."""
    packer = next((packer for start, packer in _PACKERS.items() if re.match(start, data)), None)
    if packer is None:
        return data
    with undamaged(f"a whole {packer.__name__} file"), packer.open(io.BytesIO(data)) as stream:
        # A first pass keeps nothing, since the size that a file declares can't be trusted.
        size = 0
        while block := stream.read(_BLOCK):
            check_growth(len(data), size := size + len(block))
        stream.seek(0)
        return stream.read(size)


def _marked(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # UTF-16 without a mark shows in the zero half of each digit and delimiter.
    even, odd = data[:2000:2].count(0), data[1:2000:2].count(0)
    if 4 * abs(even - odd) > len(data[:2000]):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def as_utf8(data: bytes, encoding: str | None, name: str) -> bytes:
    """Recode text. What the file marks counts for more than ``encoding``."""
    encoding = _marked(data) or encoding
    if encoding or not data.isascii():
        try:
            data = data.decode(encoding or "utf-8").strip("\ufeff").encode()
        except UnicodeError as error:
            if encoding:
                remedy = f"name the right one, such as {option('encoding', 'cp1252')}"
                raise InputError(f"it is not in the encoding {encoding}; {remedy}") from None
            if b"\0" not in data:
                data = _guessed(data, getattr(error, "start", 0), name)
    if (zero := data.find(b"\0")) >= 0:
        raise InputError(
            f"line {_line(data, zero)} has a NUL byte, so it is damaged or is not text, xlsx, "
            "Parquet, Stata or R data; save it as one of those"
        )
    return data


def _line(data: bytes, offset: int) -> int:
    return 1 + max(data.count(b"\n", 0, offset), data.count(b"\r", 0, offset))


def _guessed(data: bytes, first: int, name: str) -> bytes:
    """Read the commonest code page, and say so. Digits and delimiters are the same in all."""
    # Latin-1 fills the five holes of cp1252, so that different labels stay different.
    letters = "".join(bytes([i]).decode("cp1252", "ignore") or chr(i) for i in range(256))
    text = codecs.charmap_decode(data, "strict", letters)[0]  # type: ignore[arg-type]
    line = _line(data, first)
    word = re.split(r"[\r\n,;\t]", text[max(first - 15, 0) : first])[-1]
    word += re.split(r"[\r\n,;\t]", text[first : first + 15])[0]
    warn(
        f"{name} is not UTF-8 and names no code page. It is read as Western European, so line "
        f"{line} has {word!r}; confirm or change that with {option('encoding', 'cp1252')}",
        UserWarning,
    )
    return text.encode()
