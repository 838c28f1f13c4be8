"""A report as HTML. Its styles, script, figures and data are all inside the one file."""

import base64
import hashlib
import io
from collections.abc import Iterable, Iterator
from html import escape
from importlib.resources import files
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..base.files import whole_file
from ..plots.pairs import pairs_width
from .content import Check, Drawing, Estimates, Report, Section, Units
from .findings import EXTREMES, centre_of, extremes, findings
from .unit_table import table_json

#: Figures are drawn for at most this many groups, as each takes about a second.
MOST_DRAWN = 30
_INCHES, _DOTS_PER_INCH = (4.4, 3.6), 150

_HOW_TO_READ = (
    "A unit's own figure mixes its true value with chance, so the units that look best or worst "
    "are partly lucky or unlucky. Each estimate here corrects for that, by how noisy the unit's "
    "own data are. The intervals are meant to hold the true value for {:g}% of the units. Where "
    "two intervals overlap much, the order of those units is in doubt."
)


def write_report(path: Path, report: Report) -> None:
    with whole_file(path) as draft:
        draft.write_text(_page(report), encoding="utf-8", errors="replace")


def _page(report: Report) -> str:
    style, script = (
        files(__package__).joinpath(name).read_text("utf-8") for name in ("page.css", "page.js")
    )
    # The browser itself then refuses to fetch anything, or to run any script but this one.
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; "
    policy += f"script-src 'sha256-{digest}'"
    body = "\n".join(_body(report))
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
{_element("title", report.title)}
<style>{style}</style>
</head>
<body>
<main>
{body}
</main>
<script type="application/json" id="data">{table_json(report)}</script>
<script>{script}</script>
</body>
</html>
"""


def _element(tag: str, text: object, kind: str = "") -> str:
    attribute = kind and f' class="{kind}"'
    return f"<{tag}{attribute}>{escape(str(text))}</{tag}>"


def _paragraphs(texts: Iterable[str]) -> str:
    return "\n".join(_element("p", text) for text in texts)


def _body(report: Report) -> Iterator[str]:
    sections = report.sections
    yield _element("h1", report.title) + _element("p", report.origin, "origin")
    failed = any(not check.passed for section in sections for check in section.checks)
    if failed or report.warnings:
        yield (
            '<p class="alert">Some <a href="#checks">checks</a> need attention. Read them before '
            "you act on these results.</p>"
        )
    yield '<nav><a href="#found">Findings</a> <a href="#fitted">Method</a> '
    yield '<a href="#checks">Checks</a> <a href="#units">All units</a></nav>'

    yield '<h2 id="found">What was found</h2>'
    for section in sections:
        yield _titled(section, _found(section, report.level), len(sections))
    yield _element("p", _HOW_TO_READ.format(100 * report.level), "aside")

    yield '<h2 id="fitted">What was fitted</h2>'
    drawn = len(sections) <= MOST_DRAWN
    if not drawn:
        yield _element("p", f"There are over {MOST_DRAWN} groups, so their figures are left out.")
    for section in sections:
        yield _titled(section, _fitted(section, drawn), len(sections))

    yield '<h2 id="checks">Checks</h2>'
    yield _checks(_all_checks(report))

    yield '<h2 id="units">All units</h2>'
    yield files(__package__).joinpath("table.html").read_text("utf-8")


def _titled(section: Section, parts: Iterable[str], sections: int) -> str:
    """Put a group's parts under its title. Many groups are folded, to keep the page short."""
    content = "\n".join(parts)
    if not section.title:
        return content
    state = " open" if sections <= 4 else ""
    return f'<details class="group"{state}>{_element("summary", section.title)}{content}</details>'


def _found(section: Section, level: float) -> Iterator[str]:
    units = section.units
    for estimates in units.estimates:
        yield _paragraphs(findings(units, estimates, level))
        yield _ranking(units, estimates, level)
    yield _paragraphs(section.found)


def _ranking(units: Units, estimates: Estimates, level: float) -> str:
    """Show the highest and lowest units. This is HTML, so it needs neither script nor fonts."""
    shown, mean = extremes(estimates, EXTREMES), centre_of(units, estimates)
    ends = np.array([line[shown] for line in (estimates.lower, estimates.value, estimates.upper)])
    low, high = ends[np.isfinite(ends)].min(), ends[np.isfinite(ends)].max()
    places = 100 * (np.vstack((ends, np.full(len(shown), mean))) - low) / (high - low or 1)
    some = len(shown) < len(estimates.value)
    rows = [
        _ranked_row(units, estimates, unit, place)
        for unit, place in zip(shown, places.clip(0, 100).T, strict=True)
    ]
    if some:
        rows.insert(EXTREMES, '<tr><td colspan="4" class="gap">⋮</td></tr>')
    which = f"The {EXTREMES} highest and {EXTREMES} lowest units" if some else "The units"
    caption = f"{which} by estimated {estimates.name}. The thin line is the {estimates.centre}."
    heads = _element("th", units.heading) + _element("th", "Estimate", "number")
    heads += _element("th", f"{100 * level:g}% interval", "number") + "<td></td>"
    return (
        f'<div class="scroll"><table class="ranking">{_element("caption", caption)}'
        f"<thead><tr>{heads}</tr></thead><tbody>{''.join(rows)}</tbody></table></div>"
    )


def _ranked_row(units: Units, estimates: Estimates, unit: int, places: Iterable[float]) -> str:
    style = "--low:{:.1f}%;--mid:{:.1f}%;--high:{:.1f}%;--mean:{:.1f}%".format(*places)
    cells = (
        _element("td", units.labels[unit]),
        _element("td", estimates.spelled(estimates.value[unit]), "number"),
        _element("td", estimates.interval(unit), "number"),
    )
    return f'<tr>{"".join(cells)}<td class="bar"><div style="{style}"></div></td></tr>'


def _fitted(section: Section, drawn: bool) -> Iterator[str]:
    yield _paragraphs(section.fitted)
    if drawn:
        figures = (figure for drawing in section.drawings for figure in _figures(drawing))
        yield f'<div class="figures">{"".join(figures)}</div>'
    yield f"<details><summary>The analyst's summary</summary>{_element('pre', section.details)}"
    yield "</details>"


def _figures(drawing: Drawing) -> Iterator[str]:
    """Give each panel a picture of its own, so that they can stack on a narrow screen."""
    across = drawing.across
    size, kind = (_INCHES, "") if across == 1 else ((pairs_width(across),) * 2, ' class="wide"')
    figures = [Figure(figsize=size, layout="constrained") for _ in drawing.captions]
    drawing.draw([figure.subplots(across, across) for figure in figures])
    for figure, caption in zip(figures, drawing.captions, strict=True):
        figure.savefig(picture := io.BytesIO(), format="png", dpi=_DOTS_PER_INCH)
        source = f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
        image = f'<img alt="{escape(caption)}" src="{source}">'
        yield f"<figure{kind}>{image}{_element('figcaption', caption)}</figure>"


def _all_checks(report: Report) -> list[Check]:
    """Return the failed checks first. One that every group shares is given once."""
    shared = set.intersection(*(set(section.checks) for section in report.sections))
    checks = [
        check if check in shared else Check(check.passed, f"{section.title}: {check.text}")
        for section in report.sections
        for check in section.checks
    ]
    # A fit's notes are also warned of as it runs.
    told = " ".join(check.text for check in checks).casefold()
    fresh = (text for text in report.warnings if text.rpartition(": ")[2].casefold() not in told)
    checks += [Check(False, f"Warning: {text}.") for text in fresh]
    if not report.warnings:
        checks.append(Check(True, "Reading the file and fitting it gave no warnings."))
    return sorted(dict.fromkeys(checks), key=lambda check: check.passed)


def _checks(checks: list[Check]) -> str:
    items = (
        f'<li class="{"passed" if passed else "failed"}">'
        f"<b>{'Passed' if passed else 'Attention'}</b> {_element('span', text)}</li>"
        for passed, text in checks
    )
    return f'<ul class="checks">{"".join(items)}</ul>'
