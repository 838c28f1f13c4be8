"""The functions that make categories, and the contrasts that turn those into columns."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from .kinds import plain_level

#: The names of contrasts in a formula, with their names in formulaic's registry.
CONTRASTS = {
    f"contr.{name}": name
    for name in ("treatment", "sum", "helmert", "poly", "diff", "SAS", "custom")
} | {name.title(): name for name in ("sum", "helmert", "poly", "diff")}


@dataclass(frozen=True)
class Categories:
    """A term's categories, with the user's choices for coding them."""

    values: Any
    contrasts: Any = None
    levels: Any = None
    spans_intercept: bool = True
    #: The level to put first: its name or, as in R, its position from 1.
    reference: Any = None

    def observed_levels(self) -> list[Any]:
        import pandas as pd

        found = self.levels
        if found is None:
            found = pd.Series(self.values).astype("category").cat.remove_unused_categories()
            found = found.cat.categories
        levels = [plain_level(level) for level in found]
        if self.reference is not None:
            names = [str(level) for level in levels]
            by_position = dict(enumerate(names, 1))
            if (name := by_position.get(self.reference, self.reference)) not in names:
                raise ValueError(f"ref is {self.reference!r}, but the levels are {names}")
            levels.insert(0, levels.pop(names.index(name)))
        return levels

    def coding(self, levels: list[Any], reduced: bool) -> tuple[Any, list[str]]:
        """Return a sparse matrix with a row for each level, and the suffixes of its columns."""
        from scipy import sparse

        if reduced and len(levels) == 1:
            return sparse.csr_array((1, 0)), []
        chosen = self.contrasts() if callable(self.contrasts) else self.contrasts
        if chosen is None:
            chosen = contrast("treatment")
        elif not hasattr(chosen, "get_coding_matrix"):
            chosen = contrast("custom", chosen)
        matrix = sparse.csr_array(chosen.get_coding_matrix(levels, reduced, sparse=True))
        if matrix.shape[0] != len(levels):
            raise ValueError(f"the contrasts have {matrix.shape[0]} rows for {len(levels)} levels")
        form = chosen.get_factor_format(levels, reduced)
        fields = chosen.get_coding_column_names(levels, reduced)
        return matrix, [form.format(name="", field=field) for field in fields]


def contrast(name: str, *args: Any, **options: Any) -> Any:
    from formulaic.transforms import ContrastsRegistry

    return getattr(ContrastsRegistry, name)(*args, **options)


def treatment(reference: Any = None) -> Any:
    return contrast("treatment") if reference is None else contrast("treatment", reference)


def categories(data: Any, contrasts: Any = None, **choices: Any) -> Categories:
    given = data if isinstance(data, Categories) else Categories(data)
    return replace(given, contrasts=contrasts, **choices)


def relevel(x: Any, ref: Any) -> Categories:
    return replace(x if isinstance(x, Categories) else Categories(x), reference=ref)


def hashed(data: Any, levels: int, contrasts: Any = None, spans_intercept: bool = False) -> Any:
    from formulaic import transforms

    codes = np.asarray(transforms.hashed(data, levels))
    return Categories(codes, contrasts, range(levels), spans_intercept)


def learn_factor(
    x: Any, levels: Any = None, labels: Any = None, ordered: bool = False
) -> dict[str, Any]:
    if labels is not None and levels is None:
        levels = Categories(x).observed_levels()
    return {"levels": levels, "labels": labels, "ordered": ordered}


def factor(x: Any, levels: Any, labels: Any, ordered: bool) -> Any:
    """Make categories as R does: 2.0 is the level 2, and an order brings polynomial contrasts."""
    import pandas as pd

    x = pd.Series(x)
    if x.dtype.kind == "f" and ((x % 1 == 0) & (abs(x) < 2**63)).all():
        x = x.astype(np.int64)
    if levels is None:
        x = x.astype("category")
    else:
        if x.dtype.kind in "iuf" and all(isinstance(level, str) for level in levels):
            x = x.astype(str)
        labels = levels if labels is None else labels
        named = x.astype(object).map(dict(zip(levels, labels, strict=True)))
        x = named.astype(pd.CategoricalDtype(list(dict.fromkeys(labels))))
    return Categories(x, contrast("poly")) if ordered else x


def learn_cut(
    x: Any, breaks: Any, labels: Any = None, include_lowest: bool = False, right: bool = True
) -> dict[str, Any]:
    if np.ndim(breaks) == 0:
        # As in R, equal intervals whose outer ends are moved out by 0.1% of the range.
        breaks = np.linspace(np.min(x), np.max(x), int(breaks) + 1)
        breaks[[0, -1]] += np.array([-1, 1]) * np.ptp(breaks) / 1000
    breaks = np.sort(np.asarray(breaks, dtype=float))
    if labels is None:
        ends = next(
            (e for d in range(3, 18) if len(set(e := [f"{b:.{d}g}" for b in breaks])) == len(e)), []
        )
        if len(ends) < 2:
            raise ValueError("its breaks must be two or more different numbers")
        labels = [f"({a},{b}]" if right else f"[{a},{b})" for a, b in pairwise(ends)]
        if include_lowest:
            place = 0 if right else -1
            labels[place] = f"[{labels[place][1:-1]}]"
    return {"breaks": breaks, "labels": labels, "include_lowest": include_lowest, "right": right}


def cut(x: Any, breaks: Any, labels: Any, include_lowest: bool, right: bool) -> Any:
    import pandas as pd

    x = np.asarray(x, dtype=float)
    codes = np.searchsorted(breaks, x, side="left" if right else "right") - 1
    if include_lowest:
        codes[x == breaks[0]], codes[x == breaks[-1]] = 0, len(breaks) - 2
    codes[codes == len(breaks) - 1] = -1
    if labels is False:
        return np.where(codes < 0, np.nan, codes + 1)
    if len(labels) != len(breaks) - 1:
        raise ValueError(f"there are {len(labels)} labels for {len(breaks) - 1} intervals")
    return pd.Series(pd.Categorical.from_codes(codes, labels))
