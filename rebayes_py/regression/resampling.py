"""One replicate of a regression's bootstrap, which draws whole units."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..base.errors import InputError, quietly
from .design import Design
from .glm import GLMFit
from .results import Regression

# If so many samples in a row can't be fitted, the few that can would misrepresent the rest.
_MOST_DRAWS = 20


@dataclass(frozen=True)
class Resampler:
    """What a worker needs of a fit."""

    design: Design
    refit: Callable[[Design], Regression]
    #: Whether weights are precisions, so that the rows themselves are drawn, with their weights.
    takes_rows: bool

    @classmethod
    def of(cls, fit: Regression) -> "Resampler":
        fit._require_rows()
        assert fit._refit is not None
        found = cls(fit._design, fit._refit, isinstance(fit, GLMFit))
        if not 1.5 < (total := found._frequencies().sum()) < 1e18:
            raise InputError(
                f"the fit has {total:g} units, which can't be resampled; there must be several, "
                "and weights must count them"
            )
        return found

    def _frequencies(self) -> np.ndarray:
        return 1.0 * (self.design.weights > 0) if self.takes_rows else self.design.unit_weights

    def _draw(self, rng: np.random.Generator) -> Design:
        design, weights = self.design, self._frequencies()
        used, counts = np.flatnonzero(weights), np.zeros(len(weights))
        counts[used] = rng.multinomial(round(weights.sum()), weights[used] / weights.sum())
        if not self.takes_rows:
            return design.with_unit_weights(counts)
        rows = np.repeat(np.arange(len(counts)), counts.astype(np.intp))
        names = ("basis", "offset", "weights", "labels", "index", "numbers")
        columns = {name: getattr(design, name)[rows] for name in names}
        return replace(design, family=design.family.take(rows), **columns)

    def __call__(self, seed: int) -> tuple[Regression, list[str]]:
        """Return the fit of a sample, and why any samples before it had none."""
        rng, failures = np.random.default_rng(seed), []
        for _ in range(_MOST_DRAWS):
            sample = self._draw(rng)
            if _rank(sample) < _rank(self.design):
                failures.append("a term is aliased, as when a rare level is missing")
                continue
            try:
                with quietly():
                    return self.refit(sample), failures
            except InputError as error:
                failures.append(str(error))
        raise InputError(f"{_MOST_DRAWS} samples in a row could not be fitted: {failures[-1]}")


def _rank(design: Design) -> int:
    return int(np.linalg.matrix_rank(design.basis[design.weights > 0], tol=1e-7))
