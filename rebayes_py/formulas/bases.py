"""Transforms that learn from the fitted rows: centring, polynomials and splines.

Each comes as a pair. The ``learn_`` function takes the user's arguments and returns the constants
that they imply. The other takes those constants, and so treats any row as the fit would have.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.arrays import Floats, require_whole


@dataclass(frozen=True)
class Basis:
    """Several columns from one term, with a label for each."""

    values: Floats
    labels: list[Any]
    #: Whether the columns sum to 1, so that the first must go if there is an intercept.
    spans_intercept: bool = False


def as_basis(values: Any) -> Basis:
    """Convert a matrix, a DataFrame or a dict of columns, with any labels from formulaic."""
    about = getattr(values, "__formulaic_metadata__", None)
    if hasattr(values, "items"):
        labels, columns = zip(*values.items(), strict=True)
        spans = bool(about and about.spans_intercept)
        return Basis(np.array(columns, dtype=float).T, list(labels), spans)
    matrix = np.asarray(values, dtype=float)
    return Basis(matrix, list((about and about.column_names) or range(matrix.shape[1])))


def _floats(x: Any) -> Floats:
    if getattr(x, "dtype", np.dtype(float)).kind not in "biuf":
        raise TypeError(f"it needs numbers, not {x.dtype} values")
    return np.asarray(x.values if isinstance(x, Basis) else x, dtype=float)


def learn_scale(x: Any, center: Any = True, scale: Any = True, ddof: float = 1) -> dict[str, Any]:
    x = _floats(x)
    if isinstance(center, bool):
        center = x.mean(axis=0) if center else 0.0
    if isinstance(scale, bool):
        scale = np.sqrt(((x - center) ** 2).sum(axis=0) / (len(x) - ddof)) if scale else 1.0
    return {"center": center, "scale": scale}


def learn_center(x: Any) -> dict[str, Any]:
    return learn_scale(x, scale=False)


def learn_standardize(
    x: Any, center: Any = True, rescale: Any = True, ddof: float = 0
) -> dict[str, Any]:
    return learn_scale(x, center, rescale, ddof)


def scaled(x: Any, center: Any, scale: Any) -> Floats:
    return (_floats(x) - center) / scale


def learn_poly(x: Any, degree: int = 1, raw: bool = False) -> dict[str, Any]:
    """Find the three-term recurrence of the polynomials that are orthonormal on x."""
    require_whole("the degree of poly", degree)
    if raw:
        return {"degree": degree}
    x = _floats(x)
    if len(np.unique(x)) <= degree:
        raise ValueError("the degree must be less than the number of distinct values")
    centres, norms = [], [np.sqrt(len(x))]
    previous, current = np.zeros(len(x)), np.ones(len(x)) / norms[0]
    for _ in range(degree):
        centres.append(x @ current**2)
        following = (x - centres[-1]) * current - norms[-1] * previous
        norms.append(np.linalg.norm(following))
        previous, current = current, following / norms[-1]
    return {"degree": degree, "centres": centres, "norms": norms}


def poly(x: Any, degree: int, centres: Any = None, norms: Any = None) -> Basis:
    x = _floats(x)
    if centres is None:
        return as_basis(x[:, None] ** np.arange(1, degree + 1))
    columns = [np.zeros(len(x)), np.ones(len(x)) / norms[0]]
    for k in range(degree):
        columns.append(((x - centres[k]) * columns[-1] - norms[k] * columns[-2]) / norms[k + 1])
    return Basis(np.column_stack(columns[2:]), list(range(1, degree + 1)))


def spline(name: str, x: Any, **constants: Any) -> Basis:
    """Evaluate one of formulaic's splines: bs, cr, cs or cc."""
    from formulaic.transforms import TRANSFORMS

    return as_basis(TRANSFORMS[name](_floats(x), **constants))


def learn_spline(name: str, x: Any, *args: Any, **options: Any) -> dict[str, Any]:
    from inspect import signature

    from formulaic.transforms import TRANSFORMS

    if "Boundary_knots" in options:  # R's names for formulaic's arguments.
        options["lower_bound"], options["upper_bound"] = options.pop("Boundary_knots")
    if "intercept" in options:
        options["include_intercept"] = options.pop("intercept")
    options |= dict(zip(list(signature(TRANSFORMS[name]).parameters)[1:], args, strict=False))
    if options.get("knots") is not None:
        options["knots"] = np.sort(np.ravel(options["knots"])).tolist()
    state: dict[str, Any] = {}
    TRANSFORMS[name](_floats(x), **options, _state=state)
    options.pop("df", None)
    ends = options.get("degree", 3) + 1 if name == "bs" else 1
    learnt = {
        key: state[key] for key in ("lower_bound", "upper_bound", "constraints") if key in state
    }
    return options | learnt | {"knots": state["knots"][ends:-ends]}


def learn_ns(
    x: Any, df: Any = None, knots: Any = None, intercept: bool = False, Boundary_knots: Any = None
) -> dict[str, Any]:
    """Place a natural spline's knots as R does, at quantiles of x."""
    x = _floats(x)
    low, high = (x.min(), x.max()) if Boundary_knots is None else sorted(Boundary_knots)
    if knots is None:
        require_whole("df", df := 1 + intercept if df is None else df, 1 + intercept)
        shares = np.linspace(0, 1, df + 1 - intercept)[1:-1]
        knots = np.quantile(x[(x >= low) & (x <= high)], shares)
    knots = np.sort(np.ravel(knots))
    if not (low < high and ((low < knots) & (knots < high)).all()):
        raise ValueError("its knots must lie strictly inside the range; lower df, or give knots")
    return {"knots": [low, *knots, high], "intercept": intercept}


def ns(x: Any, knots: Any, intercept: bool) -> Basis:
    """Return the cubic B-splines' combinations that are straight at and beyond the end knots."""
    from scipy.interpolate import BSpline

    x, ends = _floats(x), [knots[0], knots[-1]]
    splines = BSpline(np.pad(knots, 3, mode="edge"), np.eye(len(knots) + 2)[:, 1 - intercept :], 3)
    inside = np.clip(x, *ends)
    values = splines(inside) + (x - inside)[:, None] * splines(inside, nu=1)
    values = values @ np.linalg.qr(splines(ends, nu=2).T, mode="complete")[0][:, 2:]
    return Basis(values, list(range(1, values.shape[1] + 1)), intercept)
