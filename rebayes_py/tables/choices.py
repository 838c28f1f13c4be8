"""The options that settle what a file leaves open, and how messages name them."""

import io
import json
import re
import shlex
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real

from ..base.arrays import is_whole
from ..base.errors import InputError


@dataclass(frozen=True)
class Choices:
    """The options of `read_table`. What they leave open is found from the file."""

    sheet: str | int | None = None
    header: int | None = None
    decimal: str | None = None
    encoding: str | None = None
    #: Words that stand for a missing value, besides those that always do.
    na: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not (isinstance(self.sheet, str | None) or is_whole(self.sheet)):
            raise InputError(f"sheet is {self.sheet!r:.60}; give a name, or a number from 1")
        if self.header is not None and not (is_whole(self.header) and self.header >= 0):
            raise InputError(f"header is {self.header!r:.60}; give its line from 1, or 0 for none")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal is {self.decimal!r:.60}; choose '.' or ','")
        try:
            io.TextIOWrapper(io.BytesIO(), "utf-8" if self.encoding is None else self.encoding)
        except (LookupError, TypeError, ValueError):
            remedy = "give one such as utf-8, cp1252 or shift_jis"
            raise InputError(f"there is no encoding {self.encoding!r:.60}; {remedy}") from None

    def pick(self, names: Sequence[str], noun: str) -> str:
        """Return the sheet or R object that is asked for, or the only one."""
        if not names:
            raise InputError(f"it has no {noun} with a table in it")
        if self.sheet is None:
            if len(names) == 1:
                return names[0]
            remedy = f"choose one with {option('sheet', names[0])}"
            raise InputError(f"it has {len(names)} {noun}s, {listed(names)}; {remedy}")
        places = [str(place + 1) for place in range(len(names))]
        for keys in (names, [folded(name) for name in names], places):
            if (wanted := str(self.sheet) if keys is names else folded(str(self.sheet))) in keys:
                return names[keys.index(wanted)]
        raise InputError(f"it has no {noun} {self.sheet!r}; choose from {listed(names)}")


def as_words(given: object) -> tuple[str, ...]:
    """Check the option ``na``."""
    if given is None:
        return ()
    words = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if isinstance(given, Mapping | bytes) or not all(isinstance(w, str | Real) for w in words):
        raise InputError(f"na is {given!r:.60}; give a word or a number, or a list of them")
    return tuple(str(word).strip() for word in words)


def option(name: str, value: object) -> str:
    """Spell an option for a shell and for Python, since one message serves both.

    A list is an option that is given once for each of its entries.
    """
    flags = []
    for entry in value if isinstance(value, list) else [value]:
        text = json.dumps(entry, ensure_ascii=False)
        if re.search(r"[$`!\\]", text):  # A shell would expand these between double quotes.
            text = shlex.quote(str(entry))
        flags.append(f"--{name}{'=' if str(entry).startswith('-') else ' '}{text}")
    return f"{' '.join(flags)} ({name}={json.dumps(value, ensure_ascii=False)} in Python)"


def listed(names: Sequence[str]) -> str:
    return ", ".join(f"{name!r:.40}" for name in names[:12]) + ", ..." * (len(names) > 12)


def folded(name: str) -> str:
    """Return a name without what people don't see as a difference."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
