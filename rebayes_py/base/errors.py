"""The package's exception and warnings."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Any


class InputError(ValueError):
    """The input can't be used. The message names the argument, the first bad row and a remedy."""


class ConvergenceWarning(UserWarning):
    """A fit stopped before its gap was within ``tol``."""


class ModelWarning(UserWarning):
    """The numbers are right for the model as given, but the model or its grid is in doubt."""


class RowError(InputError):
    """A fault in one row, kept in parts so that callers can renumber the row."""

    def __init__(self, row: int, problem: str) -> None:
        super().__init__(row, problem)
        self.row = row
        self.problem = problem

    def __str__(self) -> str:
        return f"row {self.row} (counting from 0): {self.problem}"


@contextmanager
def renumbered(numbers: Any) -> Iterator[None]:
    """Report a fault in row i of a subset as a fault in row ``numbers[i]`` of the whole."""
    try:
        yield
    except RowError as error:
        raise RowError(int(numbers[error.row]), error.problem) from None


_quiet = ContextVar("quiet", default=False)


@contextmanager
def quietly() -> Iterator[None]:
    """Drop this thread's warnings from the package, for fits that the user never sees."""
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the line of the user's code that called into the package."""
    if _quiet.get():
        return
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("rebayes_py."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
