"""Fits as JSON files. docs/saved-fits.md gives the format, which every later release must read."""

import dataclasses
import hashlib
import json
import math
from collections import Counter
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from .base.arrays import Floats, frozen
from .base.errors import InputError
from .base.files import as_path, check_outputs, whole_file
from .mixture.fit import Fit
from .models.registry import MODELS, parts_of
from .prior_classes.base import FitOptions, PriorClass
from .prior_classes.independent import Independent, TwoStep
from .prior_classes.kernel_smoothed import Smoothed
from .prior_classes.log_spline import Spline
from .prior_classes.nonparametric import Nonparametric
from .priors.discrete import Prior, SmoothPrior
from .solvers.dispatch import Attempt, SolverOptions

FORMAT = "rebayes-py fit"
VERSION = 1
#: Several times the size of a fit on the largest grid.
MAX_BYTES = 100_000_000

_CLASSES: dict[str, Any] = {
    "npmle": Nonparametric,
    "spline": Spline,
    "smoothed": Smoothed,
    "independent": Independent,
    "two_step": TwoStep,
}


def _plain(value: Any) -> Any:
    """Convert to JSON's own types. It has no infinities, so they become text."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, float) and math.isinf(value) else value


def _checksum(content: dict[str, Any]) -> str:
    """Hash the content, whatever its spacing, its keys' order, and whether 1 is written 1.0."""
    same = json.loads(json.dumps(content), parse_int=float)
    return hashlib.sha256(
        json.dumps(same, sort_keys=True, separators=(",", ":")).encode()
    ).hexdigest()


def save(fit: Fit, path: str | PathLike[str]) -> None:
    if fit.model not in MODELS or type(fit._rows.likelihood) is not parts_of(fit.model)[0]:
        raise InputError(
            "a likelihood of your own is code, which a saved fit never holds; keep fit.prior.atoms "
            "and fit.prior.masses, or pickle the fit"
        )
    # The automatic grid is made from the rows, and may be the rows themselves.
    given = fit._options.grid is not None and not isinstance(fit._class, Smoothed)
    kept = slice(None) if given else fit._on_atoms()
    name = next(name for name, kind in _CLASSES.items() if type(fit._class) is kind)
    content = _plain(
        {
            "format": FORMAT,
            "version": VERSION,
            "model": fit.model,
            **fit._description(),
            "columns": fit._sources,
            "prior_class": {"name": name, **vars(fit._class)},
            "atoms": fit.prior.atoms,
            "masses": fit.prior.masses,
            "grid": fit.grid if given else None,
            "grid_points": fit._points,
            "gradient": fit.gradient[kept],
            **{key: getattr(fit, key) for key in ("loglik", "gap", "converged", "solver", "nobs")},
            "attempts": [dataclasses.asdict(attempt) for attempt in fit.attempts],
            "rows": fit._sizes[0],
            "distinct_rows": fit._sizes[1],
            "notes": fit._notes,
        }
    )
    content["sha256"] = _checksum(content)
    lines = (f"{json.dumps(k)}: {json.dumps(v, allow_nan=False)}" for k, v in content.items())
    check_outputs([Path(path)], [])
    with whole_file(Path(path)) as draft:
        draft.write_bytes(("{\n  " + ",\n  ".join(lines) + "\n}\n").encode())


def load(path: str | PathLike[str]) -> Fit:
    """Read a fit that `Fit.save` wrote. It holds no rows, and scores new ones as the fit did.

    Raises
    ------
    InputError
        If the file is damaged, is no saved fit, or is from a later release.

    Examples
    --------
    >>> import pathlib, tempfile, rebayes_py as rb
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     rb.GLmix([0, 10]).save(path := pathlib.Path(folder, "fit.json"))
    ...     rb.load(path).predict([9]).round(6)
    array([10.])
    """
    with open(as_path(path), "rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise InputError(f"{path} is over {MAX_BYTES // 10**6} MB, so it is not a saved fit")
    try:
        content = json.loads(data, object_pairs_hook=_once_each)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged, or is no saved fit: bad JSON ({error})") from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise InputError(f"{path} is not a saved fit; fit.save and --save write those")
    version = content.get("version")
    if type(version) in (int, float) and version > VERSION:  # type: ignore[operator]
        raise InputError(
            f"{path} has format version {version!s:.20}, from a later release; this one reads up "
            f"to {VERSION}, so upgrade rebayes-py"
        )
    try:
        if content.pop("sha256", None) != _checksum(content) or version != VERSION:
            raise ValueError("its contents don't match its checksum")
        with np.errstate(all="ignore"):
            return _rebuilt(content)
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError) as e:
        cause = f"{e} is missing or unknown" if isinstance(e, KeyError) else str(e)
        raise InputError(f"{path} is damaged: {cause:.200}; restore it, or fit again") from None


def _once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(found := dict(pairs)) < len(pairs):
        raise ValueError(f"{Counter(key for key, _ in pairs).most_common(1)[0][0]!r:.40} is twice")
    return found


def _typed(value: Any, kind: type) -> Any:
    if kind is float and (value in ("inf", "-inf") or type(value) is int):
        return float(value)
    if kind is int and isinstance(value, float) and value.is_integer():
        return int(value)
    if type(value) is not kind or value != value:
        raise ValueError(f"{value!r:.40} is no {kind.__name__}")
    return value


def _array(values: Any) -> Floats:
    array = np.array(_typed(values, list))
    if array.dtype.kind not in "if" or not np.isfinite(array).all():
        raise ValueError("a list holds something other than finite numbers")
    return frozen(array.astype(float))


def _argument(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(_typed(item, float) for item in value)
    return value if value is None or isinstance(value, bool) else _typed(value, float)


def _rebuilt(content: dict[str, Any]) -> Fit:
    likelihood, result = parts_of(_typed(content["model"], str))
    settings = dict(_typed(content["prior_class"], dict))
    kind: PriorClass = _CLASSES[settings.pop("name")](**settings)
    prior = (SmoothPrior if kind._smooth else Prior)(
        _array(content["atoms"]), _array(content["masses"])
    )
    grid = None if content["grid"] is None else _array(content["grid"])
    points, gradient = prior.atoms if grid is None else grid, _array(content["gradient"])
    rows, facts = result._described(
        likelihood,
        {name: _argument(value) for name, value in content["arguments"].items()},
        [_typed(name, str) for name in _typed(content["per_row"], list)],
        {name: _argument(value) for name, value in content["facts"].items()},
    )
    ranges = rows.likelihood.ranges()
    shape = () if len(ranges) == 1 else (2,)
    if {prior.atoms.shape[1:], points.shape[1:]} != {shape} or gradient.shape != points.shape[:1]:
        raise ValueError("the shapes of atoms, grid and gradient don't suit the model")
    if ((prior.atoms < ranges[:, 0]) | (prior.atoms > ranges[:, 1])).any():
        raise ValueError("an atom is outside the range of θ")
    types = {"solver": str, "status": str, "iterations": int, "gap": float}
    return result(
        model=content["model"],
        prior=prior,
        **{key: _typed(content[key], float) for key in ("loglik", "gap", "nobs")},
        converged=_typed(content["converged"], bool),
        solver=_typed(content["solver"], str),
        attempts=tuple(
            Attempt(**{key: _typed(attempt[key], wanted) for key, wanted in types.items()})
            for attempt in _typed(content["attempts"], list)
        ),
        grid=points,
        gradient=gradient,
        _rows=rows,
        _sizes=(_typed(content["rows"], int), _typed(content["distinct_rows"], int)),
        _points=_typed(content["grid_points"], int),
        _notes=tuple(_typed(note, str) for note in _typed(content["notes"], list)),
        _class=kind,
        _options=FitOptions(grid, SolverOptions("newton", 1e-9, True, None)),
        _facts=facts,
        _sources={
            name: [_typed(word, str) for word in _typed(words, list)]
            for name, words in content["columns"].items()
        },
    )
