"""A design as plain data: all that new rows need of it, and none of the fitted rows."""

from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..base.documents import finite_array, typed, typed_list
from ..formulas.kinds import plain_level
from ..formulas.rows import Crossed
from ..formulas.terms import Terms
from .design import Design, ModelTerms
from .reading import family_and_link


def listed(values: Any) -> Any:
    """Return numbers as lists, with None for NaN, which JSON lacks."""
    entries = np.array(values, dtype=object)
    entries[np.isnan(values)] = None
    return entries.tolist()


def shaped(values: Any, *shape: int) -> Floats:
    """Undo `listed`. Values of any other size raise ValueError."""
    return np.array(values, dtype=float).reshape(shape)


def _plain_extra(value: Any) -> Any:
    if isinstance(value, Crossed):
        return list(value.columns)
    return value if value is None or isinstance(value, str) else float(value)


def _extra(value: Any) -> Any:
    if isinstance(value, list):
        return Crossed(tuple(typed_list(value, str)))
    return value if value is None or isinstance(value, str) else typed(value, float)


def design_to_dict(design: Design) -> dict[str, Any]:
    terms = design.terms
    return {
        "family": design.family.name,
        "link": design.family.link.name,
        "baseline": design.family.to_dict(),
        "terms": {
            "response": terms.response.to_dict(),
            "wrapper": terms.wrapper,
            "proportions": terms.proportions,
            "fixed": terms.fixed.to_dict(),
            "kept": terms.kept,
            "random": terms.random and terms.random.to_dict(),
            "centred": terms.centred,
        },
        "arguments": {name: _plain_extra(value) for name, value in terms.extras.items()},
        "root": design.root,
        "groups": None if design.groups is None else list(map(plain_level, design.labels)),
    }


def _terms(content: dict[str, Any], arguments: dict[str, Any]) -> ModelTerms:
    fixed, kept = Terms.from_dict(content["fixed"]), typed_list(content["kept"], int)
    random = None if content["random"] is None else Terms.from_dict(content["random"])
    first = random.names if random else []
    return ModelTerms(
        Terms.from_dict(content["response"]),
        typed(content["wrapper"], str),
        fixed,
        random,
        kept,
        (*first, *(fixed.names[place] for place in kept)),
        len(first),
        typed(content["centred"], bool),
        {name: _extra(value) for name, value in arguments.items()},
        typed(content["proportions"], bool),
    )


def design_from_dict(content: dict[str, Any]) -> Design:
    """Return the design with no rows."""
    import pandas as pd

    terms = _terms(typed(content["terms"], dict), typed(content["arguments"], dict))
    kind, link = family_and_link(typed(content["family"], str), typed(content["link"], str), True)
    family, count, none = kind.from_dict(link, content["baseline"]), len(terms.names), np.zeros(0)
    root, places = finite_array(content["root"]).reshape(count, count), np.zeros(0, dtype=np.intp)
    grouped = content["groups"] is not None
    labels = pd.Index(typed(content["groups"], list) if grouped else [], tupleize_cols=False)
    if not labels.is_unique:
        raise ValueError("a group is listed twice")
    basis, groups = np.zeros((0, count)), places if grouped else None
    return Design(terms, family, basis, root, none, none, groups, labels, labels[:0], places)
