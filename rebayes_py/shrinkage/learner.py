"""A regressor's cross-fitted prediction, as one more covariate (Ignatiadis and Wager 2019)."""

import copy
import inspect
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.arrays import Floats, Ints, as_floats
from ..base.errors import InputError
from .counts import FAMILIES
from .layout import Observed
from .stacking import FOLDS


@dataclass(frozen=True)
class CrossFit:
    """Copies of a learner, each fitted without one fold of the units."""

    models: list[Any]
    #: The formula's columns that the learner sees: all but the intercept.
    features: Ints
    #: The fitted units' hashes, sorted, and their predictions by models that didn't see them.
    keys: Any
    held_out: Floats

    @classmethod
    def fitted(
        cls, learner: Any, family: str, units: Observed, rng: np.random.Generator
    ) -> "CrossFit":
        """Fit to the units' own estimates. The units must be in an order of their own."""
        if isinstance(learner, type) or not all(hasattr(learner, n) for n in ("fit", "predict")):
            raise InputError(
                f"learner is {learner!r:.60}; pass a regressor with fit and predict, such as "
                "scikit-learn's RandomForestRegressor()"
            )
        units = units.take(np.flatnonzero(units.seen & (units.weights > 0)))
        features = np.flatnonzero(np.ptp(units.columns, axis=0) > 0)
        if not len(features):
            raise InputError("the learner needs covariates that vary; add them to the formula")
        if len(units.x) < FOLDS:
            raise InputError(f"a learner is fitted in {FOLDS} folds, and so needs {FOLDS} units")
        estimate, noise = FAMILIES[family](units.x, units.size).crude()
        estimate, matrix = estimate - units.offset, units.columns[:, features]
        # Half of the estimates' variance stands for that of θ, which is not known yet.
        weights = units.weights / (noise + np.median((estimate - np.median(estimate)) ** 2))
        weighted = "sample_weight" in inspect.signature(learner.fit).parameters
        folds, models, held_out = rng.permutation(len(matrix)) % FOLDS, [], np.empty(len(matrix))
        for fold in range(FOLDS):
            model, rest = _fresh(learner, rng), folds != fold
            options = {"sample_weight": weights[rest] / weights.mean()} if weighted else {}
            model.fit(matrix[rest], estimate[rest], **options)
            held_out[~rest] = _predicted(model, matrix[~rest])
            models.append(model)
        # Units that are alike in everything get one prediction.
        keys, group = np.unique(_hashes(units), return_inverse=True)
        return cls(models, features, keys, np.bincount(group, held_out) / np.bincount(group))

    def added(self, units: Observed) -> Observed:
        """Add the prediction as a last column. A fitted unit keeps its held-out one."""
        place = self.keys.searchsorted(keys := _hashes(units)).clip(max=len(self.keys) - 1)
        values, new = self.held_out[place], self.keys[place] != keys
        if new.any():
            matrix = units.columns[new][:, self.features]
            values[new] = np.mean([_predicted(model, matrix) for model in self.models], axis=0)
        return units._replace(columns=np.column_stack((units.columns, values)))


def _hashes(units: Observed) -> Any:
    import pandas as pd

    table = pd.DataFrame(np.column_stack((units.x, units.size, units.columns)))
    return pd.util.hash_pandas_object(table, index=False).to_numpy()


def _fresh(learner: Any, rng: np.random.Generator) -> Any:
    """Return an unfitted copy, with a seed wherever the user left one out."""
    clone = getattr(learner, "__sklearn_clone__", None)
    model = clone() if clone else copy.deepcopy(learner)
    if hasattr(model, "get_params") and hasattr(model, "set_params"):
        unset = [k for k, v in model.get_params().items() if v is None and "random_state" in k]
        model.set_params(**dict.fromkeys(unset, int(rng.integers(2**31))))
    return model


def _predicted(model: Any, matrix: Floats) -> Floats:
    values = as_floats("the learner's prediction", model.predict(matrix)).ravel()
    if len(values) != len(matrix) or not np.isfinite(values).all():
        raise InputError("the learner must predict one finite number for each unit")
    return values
