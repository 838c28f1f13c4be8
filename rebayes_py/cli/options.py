"""Command-line options made from a function's signature and docstring."""

import argparse
import inspect
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from ..base.errors import InputError, RowError
from ..mixture.grids import MAX_POINTS

if TYPE_CHECKING:
    from ..io.tables import Table

_GRID_HELP = (
    "A count of even points (300), LOW:HIGH:COUNT, or a list of values. By default it is chosen."
)


class Parser(argparse.ArgumentParser):
    """A parser whose errors are one line, and whose options can't be abbreviated."""

    def __init__(self, **settings: Any) -> None:
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(allow_abbrev=False, formatter_class=formatter, **settings)
        # argparse would take -1e-3 or -4:4:300 for an option.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf)")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see '{self.prog} --help'")


class _Numbers(argparse.Action):
    """Takes values apart at spaces or commas, and converts them with ``const``."""

    def __call__(self, parser: Any, namespace: Any, values: Any, flag: str | None = None) -> None:
        try:
            setattr(namespace, self.dest, self.const(" ".join(values).replace(",", " ").split()))
        except ValueError:
            parser.error(f"{flag} takes {self.metavar}, not {' '.join(values)!r}")


def _pair(words: list[str]) -> tuple[float, float]:
    low, high = map(float, words)
    return low, high


def _grid(words: list[str]) -> Any:
    if len(words) == 1 and words[0].isdecimal():
        return int(words[0])
    if len(words) == 1 and ":" in words[0]:
        low, high, count = words[0].split(":")
        if not 1 <= int(count) <= MAX_POINTS:
            raise ValueError(count)
        return np.linspace(float(low), float(high), int(count))
    return [float(word) for word in words]


def _descriptions(function: Callable[..., Any]) -> dict[str, str]:
    entries = re.findall(r"^(\w+) : .*\n((?: {4}.*\n?)+)", inspect.getdoc(function) or "", re.M)
    return {name: " ".join(text.split()).replace("%", "%%") for name, text in entries}


def headline(function: Callable[..., Any]) -> str:
    return (inspect.getdoc(function) or "").partition("\n")[0]


class _Cell(str):
    """An option's text that names a column or is a number."""


def add_arguments(parser: argparse.ArgumentParser, function: Callable[..., Any]) -> None:
    """Add an option for each argument. Those left out keep the function's own defaults."""
    descriptions = _descriptions(function)
    for name, parameter in inspect.signature(function).parameters.items():
        kind, default = parameter.annotation, parameter.default
        settings: dict[str, Any] = {"help": descriptions.get(name, "")}
        if name == "grid":
            settings = {"action": _Numbers, "const": _grid, "nargs": "+", "metavar": "POINTS"}
            settings["help"] = _GRID_HELP
        elif kind is bool:
            settings["action"] = argparse.BooleanOptionalAction
        elif kind == tuple[float, float] | None:
            settings |= {"action": _Numbers, "const": _pair, "nargs": "+", "metavar": "LOW,HIGH"}
        elif kind is Any:
            settings |= {"type": _Cell, "metavar": "COLUMN"}
        else:
            settings["type"] = next(t for t in (str, int, float) if kind in (t, t | None))
        if default not in (None, parameter.empty) and name != "progress":
            settings["help"] += f" (default: {default})"
        flags = dict.fromkeys((f"--{name.replace('_', '-')}", f"--{name}"))
        required = default is parameter.empty
        parser.add_argument(
            *flags, dest=name, required=required, default=argparse.SUPPRESS, **settings
        )


def arguments(
    given: argparse.Namespace, function: Callable[..., Any], table: "Table"
) -> dict[str, Any]:
    """Return the function's arguments, with columns read from the table."""
    names = list(inspect.signature(function).parameters)
    found = {name: getattr(given, name) for name in names if name in given}
    for name, value in found.items():
        if isinstance(value, _Cell):
            found[name] = _column_or_number(name, value, table)
    found[names[0]] = np.broadcast_to(found[names[0]], len(table.cells))
    if "progress" in names:
        found.setdefault("progress", sys.stderr.isatty())
    return found


def _column_or_number(option: str, text: str, table: "Table") -> Any:
    if (place := table.find(text)) is not None:
        return table.numbers(place)
    try:
        return float(text)
    except ValueError:
        raise InputError(
            f"--{option} {text!r} is neither a number nor a column of the file; "
            + table.nearest(text)
        ) from None


@contextmanager
def naming_lines(file: object, table: "Table") -> Iterator[None]:
    """Report a fault in a row by its line in the file."""
    try:
        yield
    except RowError as error:
        raise InputError(f"{file}, line {table.lines[error.row]}: {error.problem}") from None
