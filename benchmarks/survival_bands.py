"""How often 95% confidence bands hold the true survival and hazard curves.

Lifetimes have the cumulative hazard frailty × t², and are censored between the times 1 and 4. Each
band is judged at seven times, from where 5% have died to where few are still at risk.
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import rebayes_py as rb

REPLICATES = 100
TIMES = np.array([0.25, 0.45, 0.7, 1.0, 1.3, 1.7, 2.2])
_LEVELS = (np.arange(4000) + 0.5) / 4000
#: Equally likely frailties.
FRAILTIES = {
    "Gamma": stats.gamma.ppf(_LEVELS, 1),
    "lognormal": np.exp(stats.norm.ppf(_LEVELS) - 0.5),
    "two points": np.where(_LEVELS < 0.7, 0.3, 3.0),
    "30% cured": np.where(_LEVELS < 0.3, 0, 1.0),
    "constant": np.full(len(_LEVELS), 0.5),
}


def true_curves(frailties, origin=0.0):
    alive = np.exp(-np.outer(np.append(origin, TIMES) ** 2, frailties))
    hazard = 2 * TIMES * (alive @ frailties / alive.sum(axis=1))[1:]
    return {"survival": alive[1:].sum(axis=1) / alive[0].sum(), "hazard": hazard}


def lifetimes(frailties, rng):
    with np.errstate(divide="ignore"):
        deaths = np.sqrt(rng.exponential(size=len(frailties)) / frailties)
    leaving = rng.uniform(1, 4, len(frailties))
    return np.minimum(deaths, leaving), deaths < leaving


def censored(model, frailties, size, rng):
    x, event = lifetimes(rng.choice(frailties, size), rng)
    return model(x=x, event=event), true_curves(frailties)


def staggered(model, frailties, size, rng):
    x, event = lifetimes(rng.choice(frailties, size), rng)
    entry = np.maximum(rng.uniform(-0.3, 1, size), 0)
    seen = x > entry
    return model(x=x[seen], event=event[seen], entry=entry[seen]), true_curves(frailties)


def visits(model, gap, frailties, size, rng):
    """Each unit is seen about every ``gap``, or if that is 0 only once."""
    if gap:
        seen = np.cumsum(rng.uniform(0.5 * gap, 1.5 * gap, (size, 30)), axis=1)
        seen -= rng.random((size, 1)) * seen[:, :1]
        seen[seen > rng.uniform(2.3, 4, (size, 1))] = np.nan
    else:
        seen = rng.uniform(0, 3, (size, 1))
    with np.errstate(divide="ignore"):
        deaths = np.sqrt(rng.exponential(size=(size, 1)) / rng.choice(frailties, (size, 1)))
    left = np.where(seen < deaths, seen, 0).max(axis=1)
    right = np.where(seen >= deaths, seen, np.inf).min(axis=1)
    return model(left, right=right), true_curves(frailties)


def regression(frailties, groups, members, known, rng):
    """Half the groups are treated, which doubles their hazard. The curves are for those."""
    own, treated = rng.choice(frailties, groups), np.arange(groups) % 2
    x, event = lifetimes(np.repeat(own * 2.0**treated / 2, members), rng)
    table = pd.DataFrame({"x": x, "event": event, "group": np.repeat(range(groups), members)})
    table["treated"] = treated[table.group]
    if members == 1:
        fit = rb.glm("x ~ treated", table, "weibull", event="event")
    else:
        options = {"groups": "group", "solver": "newton", "starts": 0}
        fit = rb.npml("x ~ treated", table, "weibull", event="event", **options)
    curves = fit.curves({"treated": 1}, group=1 if known else None)
    return curves, true_curves(own[1:2] if known else frailties)


def kaplan_meier(x, event):
    return rb.turnbull(x, np.where(event, x, np.inf))


def cases():
    mixture, gamma = partial(rb.Weibullmix, alpha=2, solver="newton"), FRAILTIES["Gamma"]
    for name, frailties in FRAILTIES.items():
        yield f"Weibullmix, {name}, 150 rows", partial(censored, mixture, frailties, 150)
    yield "Weibullmix, Gamma, 3000 rows", partial(censored, mixture, gamma, 3000)
    yield "Weibullmix, staggered entry", partial(staggered, mixture, gamma, 600)
    yield "Weibullmix, visits", partial(visits, mixture, 0.5, gamma, 300)
    yield "gamma_frailty, staggered entry", partial(staggered, rb.gamma_frailty, gamma, 600)
    yield "glm", partial(regression, FRAILTIES["constant"], 200, 1, False)
    yield "npml, 100 pairs", partial(regression, gamma, 100, 2, False)
    yield "npml, 20 groups of 30", partial(regression, FRAILTIES["lognormal"], 20, 30, False)
    yield "npml, one of 50 groups of 5", partial(regression, gamma, 50, 5, True)
    yield "turnbull, exact times", partial(censored, kaplan_meier, gamma, 150)
    yield "turnbull, visits, 100 rows", partial(visits, rb.turnbull, 0.5, gamma, 100)
    yield "turnbull, visits, 2000 rows", partial(visits, rb.turnbull, 0.5, gamma, 2000)
    yield "turnbull, one visit", partial(visits, rb.turnbull, 0, gamma, 500)


def judged(simulate, seed):
    """Return for each curve whether the bands hold it, and the pointwise band's width."""
    fit, truth = simulate(np.random.default_rng(seed))
    found = []
    for curve, wanted in truth.items():
        lower, upper = fit.confidence_band(curve, TIMES)
        least, most = fit.confidence_band(curve, TIMES, simultaneous=True)
        whole = np.full(len(TIMES), np.all((least <= wanted) & (wanted <= most)))
        found.append([(lower <= wanted) & (wanted <= upper), whole, upper - lower])
    return found


def main(word="", replicates=REPLICATES):
    print("Pointwise coverage is the mean over the times, with the worst time's in brackets.\n")
    print("| Case | Survival | Simultaneous | Width | Hazard | Simultaneous |\n" + "|---" * 6 + "|")
    for name, simulate in cases():
        if word not in name:
            continue
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rb.ModelWarning)
            found = np.mean([judged(simulate, seed) for seed in range(int(replicates))], axis=0)
        cells = [
            f"{each.mean():.2f} ({each.min():.2f}) | {whole[0]:.2f}" for each, whole, _ in found
        ]
        print(f"| {name} | {cells[0]} | {found[0, 2].mean():.3f} | {cells[1]} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
