"""A fit of `shrink`, as text."""

from typing import Any

import numpy as np

from ..base.text import Text, counted, fact_lines

_TERMS_SHOWN = 30
_DATA = {
    "sigma": "estimates with Normal errors",
    "trials": "binomial counts; θ is a probability",
    "exposure": "Poisson counts; θ is a rate",
}


def summary_of(fit: Any, calibrate: bool = True) -> str:
    record, layout, prior = fit._record, fit._layout, fit.prior
    units = f"{record.units:,}"
    facts = {
        "units": units if fit.nobs == record.units else f"{units} ({fit.nobs:,.10g} fitted)",
        "data": _DATA[layout.family],
    }
    if layout.pooled:
        facts["pooled error"] = f"{layout.pooled:.6g}, the sd of one unit's rows"
    facts |= {
        "log-likelihood": f"{fit.loglik:.4f}" + ("" if fit.converged else " (NOT CONVERGED)"),
        "prior mean": f"{prior.mean():.6g}, over all units",
        "prior sd": f"{np.sqrt(prior.var()):.6g}",
        "intervals": "calibrated, for the error in the prior"
        if calibrate
        else "from this prior, and NOT CALIBRATED",
    }
    lines = [f"shrink: {record.formula}", ""]
    lines += fact_lines(facts)
    lines += ["", *_regression(record.regression, fit._rows.likelihood.link_name)]
    lines += ["", *_candidates(record.comparison)]
    lines += [f"\nNote: {note}." for note in record.notes]
    return Text("\n".join(lines))


def _regression(regression: Any, link: str) -> list[str]:
    how = "with shrunken coefficients" if regression.shrunken else "by maximum likelihood"
    lines = [f"Regression of {link + ' ' * bool(link)}θ on the covariates alone, {how}:"]
    terms = list(zip(*regression[:3], strict=True))
    width = max(len(name) for name in ("residual sd", *regression.names[:_TERMS_SHOWN]))
    lines.append(f"{'':<{width}}{'estimate':>14}{'std error':>14}")
    for name, value, error in terms[:_TERMS_SHOWN]:
        numbers = f"{value:>14.6g}{error:>14.4g}" if error == error else f"{'does not vary':>14}"
        lines.append(f"{name:<{width}}{numbers}")
    if len(terms) > _TERMS_SHOWN:
        lines.append(f"and {counted(len(terms) - _TERMS_SHOWN, 'more coefficient')}")
    return [*lines, f"{'residual sd':<{width}}{regression.tau:>14.6g}"]


def _candidates(comparison: dict[str, list[Any]]) -> list[str]:
    if len(comparison["shape"]) == 1:
        return [f"The prior about that regression is {comparison['shape'][0]}, for all units."]
    widths = {
        name: max(map(len, (name, *comparison[name]))) + 2
        for name in ("shape", "location", "scale")
    }
    lines = ["Candidate priors, scored by the mean log-density of held-out units:"]
    heading = "".join(f"{name:<{width}}" for name, width in widths.items())
    lines.append(f"{heading}{'score':>9}{'weight':>8}")
    for row, weight in sorted(enumerate(comparison["weight"]), key=lambda pair: -pair[1]):
        words = "".join(f"{comparison[name][row]:<{width}}" for name, width in widths.items())
        score = comparison["score"][row]
        lines.append(f"{words}{f'{score:.4f}' if score == score else 'none':>9}{weight:>8.2f}")
    return lines
