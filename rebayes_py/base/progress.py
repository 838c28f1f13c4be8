"""One line of progress on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

Report: TypeAlias = Callable[[str], None]

_SECONDS_BETWEEN_LINES = 0.25


def silent(text: str) -> None:
    """Report nothing."""


@contextmanager
def progress_line(shown: bool) -> Iterator[Report]:
    """Yield a function that shows its text. A terminal's line is rewritten, and erased after."""
    if not shown:
        yield silent
        return
    stream, began, due = sys.stderr, time.monotonic(), 0.0
    terminal = stream.isatty()

    def report(text: str) -> None:
        nonlocal due
        elapsed = time.monotonic() - began
        if elapsed >= due:
            due = elapsed + _SECONDS_BETWEEN_LINES
            line = f"[{elapsed:.1f} s] {text}"
            print(f"\r{line:<79}" if terminal else f"{line}\n", end="", file=stream, flush=True)

    try:
        yield report
    finally:
        if terminal:
            print(f"\r{'':<79}\r", end="", file=stream, flush=True)
