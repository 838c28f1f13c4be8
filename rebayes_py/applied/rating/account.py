"""A credibility analysis told in plain words."""

from math import exp
from typing import Any

from ...base.text import counted

_TITLES = {"buhlmann_straub": "Bühlmann-Straub", "gamma": "the Gamma rule", "npmle": "the NPMLE"}


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def account(facts: dict[str, Any]) -> list[str]:
    """Return paragraphs on the other ``attrs`` of a result."""
    return [_data(facts), _linear(facts), _bayes(facts["structure"]), _premium(facts)]


def _data(facts: dict[str, Any]) -> str:
    noun = "claims" if facts["kind"] == "counts" else "in losses"
    text = (
        f"The experience is that of {counted(round(facts['risks']), 'risk')} over up to "
        f"{counted(facts['periods'], 'period')}, with {_figure(facts['observed'])} {noun} per unit "
        "of exposure. All premiums are per unit of exposure"
    )
    text += ", for the period after the last." if facts["trend"] else "."
    if growth := facts["structure"].get("ignored_growth"):
        text += (
            f" Claims change by about {growth:+.1%} a period, which these premiums ignore: ask for "
            "a trend to allow for it."
        )
    if relativities := facts["relativities"]:
        text += (
            f" A log-linear GLM in {', '.join(relativities)} gives the rate expected of each risk "
            "at its latest rating factors, and experience scales that rate."
        )
        if numbers := [name for name, each in relativities.items() if list(each) == ["per unit"]]:
            text += f" These entered as numbers, and not as categories: {', '.join(numbers)}."
    return text


def _linear(facts: dict[str, Any]) -> str:
    structure = facts["structure"]
    collective = _figure(structure["collective"])
    if facts["trend"]:
        return (
            "Hachemeister's rule draws each risk's own line toward the collective one, which "
            f"reaches {collective} in the next period and changes by "
            f"{_figure(structure['collective_slope'])} in each. The other rules give all risks "
            f"one trend, of {structure['growth']:+.1%} a period."
        )
    if not structure["between_variance"]:
        return (
            "Bühlmann-Straub finds no more variation between risks than chance explains, so it "
            f"gives their own experience no weight, and charges the collective rate, {collective}."
        )
    half = structure["within_variance"] / structure["between_variance"]
    return (
        f"Bühlmann-Straub weighs a risk's own experience against the collective rate, {collective}."
        f" The two count equally at a total exposure of {_figure(half)}."
    )


def _bayes(structure: dict[str, Any]) -> str:
    text = (
        "The Gamma rule takes the risks' true rates to have a Gamma distribution, and the NPMLE "
        "lets them have any. "
    )
    if "log_variance" in structure:
        return text + (
            "Both allow for skewed losses. In a period of typical exposure, an average risk has no "
            f"loss with a chance of {structure['chance_of_no_loss']:.0%}, and otherwise its loss "
            f"varies by a factor of about {exp(structure['log_variance'] ** 0.5):.3g}."
        )
    if "overdispersion" not in structure:
        return text + "Both take counts as Poisson, which these data can't check."
    if (swing := structure["overdispersion"] ** 0.5) < 0.005:
        return text + "Counts vary between periods by no more than Poisson counts do."
    return text + (
        f"Beyond Poisson chance, an average risk's rate swings by about {swing:.0%} between "
        "periods, so both discount a single bad period."
    )


def _premium(facts: dict[str, Any]) -> str:
    titles = _TITLES | ({"buhlmann_straub": "Hachemeister's rule"} if facts["trend"] else {})
    parts = [f"{share:.0%} to {titles[rule]}" for rule, share in facts["blend"].items()]
    text = f"The premium gives a weight of {parts[0]}, {parts[1]} and {parts[2]}. "
    if test := facts["back_test"]:
        deviance = {rule: each["deviance"] for rule, each in test["rules"].items()}
        scores = ", ".join(f"{_figure(deviance[rule])} for {titles[rule]}" for rule in titles)
        text += (
            f"The weights come from predicting period {test['period']} from the earlier ones, for "
            f"{counted(round(test['risks']), 'risk')}. The mean Poisson deviance, of which less is "
            f"better, was {scores}, and {_figure(deviance['no_experience'])} with no experience "
            "rating."
        )
    elif facts["chosen_by"] == "AIC":
        text += "There was no period to back-test on, so the weights follow the two priors' AIC."
    else:
        text += (
            "The weights are equal because there was no back-test. That needs the periods to be "
            f"named, and at least {'four' if facts['trend'] else 'two'} of them."
        )
    ratio = facts["off_balance"]
    if facts["balanced"]:
        return f"{text} It was then divided by {ratio:.4f}, so that it adds up to the past claims."
    return f"{text} On the past exposure it would have brought in {ratio:.1%} of the claims."
