"""Opening saved results of every format version. docs/saved-fits.md gives the format."""

import json
from collections import Counter
from collections.abc import Callable
from os import PathLike
from typing import Any

import numpy as np

from .applied.gamma_frailty import GammaFrailtyFit
from .base.documents import FORMAT, VERSION, checksum, typed, write_document
from .base.errors import InputError
from .base.files import as_path
from .mixture.saving import fit_from_dict
from .models.registry import parts_of
from .models.turnbull_fit import TurnbullFit
from .regression.loading import regression_from_dict
from .regression.saved_result import SAVED_MODEL
from .shrinkage.fit import ShrinkFit

#: Several times the size of a fit on the largest grid.
MAX_BYTES = 100_000_000


class FitsByGroup(dict[str, Any]):
    """The fits that a command made with ``--by``, under the groups' labels.

    Attributes
    ----------
    by : str
        The column that held the labels.
    """

    _model = "groups"

    def __init__(self, by: str, fits: Any) -> None:
        super().__init__(fits)
        self.by = by

    def save(self, path: str | PathLike[str]) -> None:
        """Write all the fits to one JSON file, which `load` reads.

        Parameters
        ----------
        path : str or path
            The file, which is written whole or not at all.
        """
        fits = {label: fit._to_dict() for label, fit in self.items()}
        write_document(path, {"model": self._model, "by": self.by, "fits": fits})

    @classmethod
    def _from_dict(cls, content: dict[str, Any]) -> "FitsByGroup":
        fits = typed(content["fits"], dict)
        if len(models := {fit["model"] for fit in fits.values()}) != 1 or cls._model in models:
            raise ValueError("the groups' fits are not all of one model")
        rebuilt = {label: _rebuilt(fit | {"version": VERSION}) for label, fit in fits.items()}
        return cls(typed(content["by"], str), rebuilt)


# What reads each kind of result that is not a mixture's `Fit`, under the name that it is saved by.
_READERS: dict[str, Callable[[dict[str, Any]], Any]] = {
    ShrinkFit.model: ShrinkFit._from_dict,
    "turnbull": TurnbullFit._from_dict,
    "gamma_frailty": GammaFrailtyFit._from_dict,
    SAVED_MODEL: regression_from_dict,
    FitsByGroup._model: FitsByGroup._from_dict,
}


def load(path: str | PathLike[str]) -> Any:
    """Read a fit that `Fit.save` wrote. It holds no rows, and scores new ones as the fit did.

    Parameters
    ----------
    path : str or path
        The file.

    Returns
    -------
    Fit, ShrinkFit, Regression, TurnbullFit, GammaFrailtyFit or FitsByGroup
        What was saved. A command with ``--by`` saves a dict, with a fit for each group.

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
        if content.pop("sha256", None) != checksum(content) or version not in (1, VERSION):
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


def _from_version_1(content: dict[str, Any]) -> dict[str, Any]:
    """Version 1 had only priors on points, and no companion prior."""
    smooth = content["prior_class"]["name"] in ("spline", "smoothed")
    return content | {
        "prior": {
            "kind": "density" if smooth else "atoms",
            "atoms": content["atoms"],
            "masses": content["masses"],
        },
        "calibration": {"companion": None, "nulls": [], "limits": None},
        "grid_given": content["grid"] is not None,
    }


def _rebuilt(content: dict[str, Any]) -> Any:
    if content["version"] == 1:
        content = _from_version_1(content)
    if (model := typed(content["model"], str)) in _READERS:
        return _READERS[model](content)
    return fit_from_dict(content, *parts_of(model))
