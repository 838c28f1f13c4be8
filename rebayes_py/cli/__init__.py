"""The ``rebayes`` command."""

import atexit
import gc
import os
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from typing import Any

from .. import __version__
from ..base.errors import InputError
from ..base.interrupts import INTERRUPTED, interruptible
from .options import Parser

_COMMANDS = ("fit", "shrink", "predict", "credibility", "moderate", "regress")
BAD_INPUT = 2
_BROKEN_PIPE = 141


def _parser(words: list[str]) -> Parser:
    """Build the parser. Only the command that the words name is imported, if they name one."""
    names = [name for name in _COMMANDS if [name] == words[:1]] or _COMMANDS
    modules = [import_module(f".{name}", __name__) for name in names]
    parser = Parser(
        prog="rebayes",
        description="Empirical Bayes by nonparametric maximum likelihood.",
        epilog=f"example:\n  {modules[0].EXAMPLE}",
    )
    parser.add_argument("--version", action="version", version=f"rebayes-py {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for command in modules:
        command.add_command(commands)
    return parser


def _say(kind: str, message: object) -> None:
    erase = f"\r{'':<79}\r" if sys.stderr.isatty() else ""  # A line of progress may be showing.
    print(f"{erase}rebayes: {kind}: {' '.join(str(message).splitlines())}", file=sys.stderr)


def _show_warning(shown: list[str], message: Warning | str, *_: Any, **__: Any) -> None:
    shown.append(str(message))
    _say("warning", message)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. The status is 2 for bad input, and 3 for a fit that did not converge."""
    if arguments is None:  # Python's last search for garbage would be a fifth of a short run.
        atexit.register(gc.freeze)
    # A console that can't show θ should still show the rest.
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with interruptible(), warnings.catch_warnings():
            shown: list[str] = []
            warnings.showwarning = partial(_show_warning, shown)
            warnings.simplefilter("always", UserWarning)
            words = list(sys.argv[1:] if arguments is None else arguments)
            if words[:1] == ["fit"]:  # A model's name may be in any letter case.
                words[1:2] = [word.lower() for word in words[1:2]]
            given = _parser(words).parse_args(words)
            given.warnings = shown
            status = given.run(given)
            sys.stdout.flush()
            return status
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
    except InputError as error:
        _say("error", error)
    except OSError as error:
        _say("error", f"{error.filename}: {error.strerror}" if error.filename else error)
    except MemoryError:
        _say("error", "out of memory; use fewer rows or a smaller grid")
    except KeyboardInterrupt:
        _say("error", "interrupted")
        return INTERRUPTED
    return BAD_INPUT
