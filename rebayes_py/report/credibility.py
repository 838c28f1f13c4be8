"""A table of `credibility`, in plain words."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from .checks import standard_checks
from .content import Check, Drawing, Section, Units

if TYPE_CHECKING:
    import pandas as pd

#: The columns that are shown beside the premium, where there are such, with their headings.
COLUMNS = {
    "observed": "Observed",
    "expected": "Before experience",
    "credibility_factor": "Credibility factor",
    "buhlmann_straub": "Linear rule",
    "gamma": "Gamma rule",
    "npmle": "NPMLE",
}
_CAPTIONS = (
    "The premiums of two of the rules. Risks far from the line depend on the choice of rule.",
    "Each risk's premium and interval, against the rate that was observed.",
    "How the premium of a risk of middling size would move with its claims.",
)


def credibility_section(
    title: str,
    premiums: "pd.DataFrame",
    units: Units,
    draw: Callable[[Any], None],
    converged: bool,
    calibrate: bool,
) -> Section:
    facts = premiums.attrs
    *fitted, blend = facts["account"]
    every = standard_checks(converged, calibrate, ())
    if test := facts["back_test"]:
        deviances = {rule: each["deviance"] for rule, each in test["rules"].items()}
        helps = min(deviances[rule] for rule in facts["blend"]) <= deviances["no_experience"]
        text = (
            f"In a back-test on period {test['period']}, rating by experience predicted "
            f"{'at least as well as' if helps else 'worse than'} ignoring it."
        )
        every.append(Check(helps, text))
    drawings = [Drawing(draw, _CAPTIONS)]
    return Section(title, units, fitted, [blend], drawings, every, "\n".join(_details(facts)))


def _details(facts: dict[str, Any]) -> list[str]:
    lines = ["Structure parameters", *_listed(facts["structure"])]
    lines += ["", "Weights in the premium", *_listed(facts["blend"])]
    for factor, multipliers in (facts["relativities"] or {}).items():
        lines += ["", f"Relativities of {factor}", *_listed(multipliers)]
    return lines


def _listed(numbers: dict[str, Any]) -> list[str]:
    scalars = {name: value for name, value in numbers.items() if isinstance(value, int | float)}
    return [f"  {name!s:<24} {value:.6g}" for name, value in scalars.items()]
