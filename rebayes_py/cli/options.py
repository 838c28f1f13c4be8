"""Command-line options made from a function's signature and docstring."""

import argparse
import inspect
import re
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np

from ..base.arrays import Column, Columns, Covariances, Labels, Pair
from ..base.errors import InputError
from ..grids.specified import MAX_POINTS
from ..prior_classes.base import prior_words

_COLUMN_HELP = (
    "Each COLUMN is a column's name, a number for all rows, or NAME=VALUE, which is\n"
    "1 where that column has that value and 0 elsewhere."
)
_GRID_HELP = {
    1: "The support points: a number of equally spaced ones (300), LOW:HIGH:COUNT, or a list.",
    2: "For each coordinate, a number of equally spaced points (30) or LOW:HIGH:COUNT.",
}
_LISTS_HELP = {
    Pair: "Name two columns, as in A,B.",
    Columns: "Name the columns, as in A,B,C.",
    Covariances: "Name the triangle's columns, as in V11,V12,V22, or the variances'.",
}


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
    """Splits values at spaces or commas, and converts them with ``const``."""

    def __call__(self, parser: Any, namespace: Any, values: Any, flag: str | None = None) -> None:
        try:
            setattr(namespace, self.dest, self.const(" ".join(values).replace(",", " ").split()))
        except InputError as error:
            parser.error(f"{flag} {error}")
        except ValueError:
            parser.error(f"{flag} takes {self.metavar}, not {' '.join(values)!r}")


class _Repeated(argparse.Action):
    """Collects the values of an option that may be given several times."""

    def __call__(self, parser: Any, namespace: Any, values: Any, flag: str | None = None) -> None:
        word = "--" if values == [] else values  # Some versions of argparse drop a value of --.
        setattr(namespace, self.dest, [*getattr(namespace, self.dest, []), word])


def _pair(words: list[str]) -> tuple[float, float]:
    low, high = map(float, words)
    return low, high


def _floats(words: list[str]) -> list[float]:
    return [float(word) for word in words]


def _grid(words: list[str]) -> Any:
    if len(words) == 1 and words[0].isdecimal():
        return int(words[0])
    if len(words) == 1 and ":" in words[0]:
        low, high, count = words[0].split(":")
        if not 1 <= int(count) <= MAX_POINTS:
            raise InputError(
                f"asks for {int(count):,} points, and must have from 1 to {MAX_POINTS:,}"
            )
        return np.linspace(float(low), float(high), int(count))
    return _floats(words)


def _grids(words: list[str]) -> Any:
    return tuple(_grid([word]) for word in (words * 2 if len(words) == 1 else words))


def _descriptions(function: Callable[..., Any]) -> dict[str, str]:
    entries = re.findall(r"^(\w+) : .*\n((?: {4}.*\n?)+)", inspect.getdoc(function) or "", re.M)
    return {name: _as_help(text) for name, text in entries}


def _as_help(description: str) -> str:
    """Drop a docstring's markup, and its sentences about classes, which only Python can pass."""
    sentences = re.split(r"(?<=\.) ", " ".join(description.split()))
    kept = (sentence for sentence in sentences if not re.match(r"(A )?`[A-Z]", sentence))
    return " ".join(kept).replace("`", "").replace("%", "%%")


def new_command(commands: Any, name: str, docstring: str, example: str) -> Any:
    about = docstring.partition("\n")[0]
    epilog = f"{_COLUMN_HELP}\n\nexample:\n  {example}"
    return commands.add_parser(name, help=about, description=about, epilog=epilog)


class ColumnName(str):
    """An option's text that names a column or is a number."""


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def add_arguments(
    parser: Any,
    *functions: Callable[..., Any],
    skip: int = 0,
    dimension: int = 1,
    omit: tuple[str, ...] = (),
    priors: Sequence[str] = (),
) -> None:
    """Add an option for each argument, after the first ``skip``, of any of the functions.

    Options left out keep the function's own defaults.
    """
    descriptions: dict[str, str] = {}
    parameters: dict[str, inspect.Parameter] = {}
    for function in functions:
        descriptions = _descriptions(function) | descriptions
        for parameter in list(inspect.signature(function).parameters.values())[skip:]:
            parameters.setdefault(parameter.name, parameter)
    for name, parameter in parameters.items():
        if name in omit:
            continue
        kind, default = parameter.annotation, parameter.default
        settings: dict[str, Any] = {"help": descriptions.get(name, "")}
        if name == "grid":
            settings = {"action": _Numbers, "nargs": "+", "metavar": "POINTS"}
            settings["const"] = _grid if dimension == 1 else _grids
            settings["help"] = f"{_GRID_HELP[dimension]} By default the grid is fitted to the data."
        elif name == "prior":
            settings["choices"] = priors or prior_words(dimension)
        elif name == "na":
            settings |= {"action": _Repeated, "metavar": "WORD"}
            settings["help"] += " Repeat the option for each word."
        elif name == "cuts":
            settings |= {"action": _Numbers, "const": _floats, "nargs": "+", "metavar": "TIME"}
        elif kind in (bool, bool | None):
            settings["action"] = argparse.BooleanOptionalAction
        elif kind == tuple[float, float] | None:
            settings |= {"action": _Numbers, "const": _pair, "nargs": "+", "metavar": "LOW,HIGH"}
        elif kind == Sequence[float] | None:
            settings |= {"action": _Numbers, "const": _floats, "nargs": "+", "metavar": "A,B,..."}
        elif kind == str | int | None:
            settings["type"] = str
        elif kind in (Pair, Columns, Covariances):
            settings |= {"nargs": "+", "metavar": "COLUMN"}
            settings["help"] += f" {_LISTS_HELP[kind]}"
        elif kind in (Column, Labels):
            settings |= {"type": ColumnName, "metavar": "COLUMN"}
        else:
            plain = (t for t in (str, int, float) if kind in (t, t | None))
            settings["type"] = next(plain, number_or_word)
        if default not in (None, parameter.empty) and name not in ("progress", "max_iter"):
            shown = ("on" if default else "off") if isinstance(default, bool) else default
            settings["help"] += f" (default: {shown})"
        flags = dict.fromkeys((flag(name), f"--{name}"))
        settings["required"] = default is parameter.empty and len(functions) == 1
        parser.add_argument(*flags, dest=name, default=argparse.SUPPRESS, **settings)


def number_or_word(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text
