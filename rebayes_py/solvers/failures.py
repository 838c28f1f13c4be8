"""Telling a broken solver from one that a hard problem has beaten, and saying so."""

from collections.abc import Callable
from typing import TypeVar

from ..base.errors import InputError, warn
from .problem import FAILED

Result = TypeVar("Result")

#: The status of a solver that can't solve a trivial problem. It begins with `FAILED`.
BROKEN = f"{FAILED}, and seems to be broken"


def attempt(call: Callable[[], Result]) -> tuple[Result | None, str]:
    """Return the call's result and "", or None and what went wrong."""
    try:
        return call(), ""
    except (KeyboardInterrupt, SystemExit, InputError):
        raise
    except BaseException as error:  # A panic in Clarabel's Rust code is not an Exception.
        kind = "" if type(error) is ArithmeticError else f"{type(error).__name__}: "
        return None, f"{kind}{error}".rstrip(": .")


def diagnose(status: str, solves_trivial_problem: Callable[[], bool]) -> str:
    """Return the status of a solver that gave no answer, or `BROKEN` if it never could."""
    solved, error = attempt(solves_trivial_problem)
    return status if solved else f"{BROKEN}: {error or 'its answer to a trivial problem is wrong'}"


def warn_if_broken(solver: str, status: str) -> None:
    """Warn of a fault in the installation. It is no `ConvergenceWarning`: the fit may be right."""
    if status.startswith(BROKEN):
        remedy = "Please report this as a fault in rebayes-py"
        if solver not in ("newton", "em"):
            remedy = f"Check the installation with: pip install --upgrade cvxpy {solver}"
        warn(f"the solver {solver} {status}. {remedy}", UserWarning)
