"""A result as one HTML page that needs no other file and runs no script."""

import base64
import io
import itertools
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

from hpcstoch.campaign.answer import Finding, findings, leading_plot
from hpcstoch.campaign.job_text import job_text
from hpcstoch.campaign.record import leaves, plain_data
from hpcstoch.campaign.result import Result
from hpcstoch.core.checks import Check

_MOST_LISTED = 12  # items of a list in one cell
_MOST_FINDINGS = 6  # on the first screen
_MOST_FAULTS = 2  # likewise
_MOST_ROWS = 200  # of a table of facts
_WORST_FIRST = ("fail", "warn", "skip", "pass")
_CHECK_DIGITS = 3
_FACT_DIGITS = 6
_DOTS_PER_INCH = 120
_CSS_PIXELS_PER_INCH = 96

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2128; background: #fff; max-width: 78rem; margin: 1.2rem auto;
       padding: 0 1rem; overflow-wrap: break-word; }
h1 { margin: 0; font-size: 1.6rem; line-height: 1.25; }
h1 + p { margin: 0 0 .8rem; color: #57606a; }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #d0d7de; }
.judged { padding: .6rem 1rem; border-left: .4rem solid; }
.judged p { margin: .2rem 0; }
.verdict { font-size: 1.2rem; font-weight: 600; line-height: 1.3; }
.answer { display: grid; grid-template-columns: 17rem minmax(0, 1fr); gap: .8rem; align-items: start;
          margin-top: .8rem; }
.findings { display: grid; gap: .5rem; margin: 0; }
.findings div { border: 1px solid #d0d7de; border-radius: .4rem; padding: .35rem .7rem; line-height: 1.25;
                min-width: 0; }
.findings dd { margin: 0; font-size: .8rem; color: #57606a; }
.findings dt { font-size: .9rem; }
.findings dt + dd { font-size: 1.4rem; font-weight: 600; color: inherit; }
header figure { margin: 0; text-align: center; }
header img { max-height: max(18rem, 100vh - 11rem); object-fit: contain; }
.status { font-weight: 600; padding: .1rem .5rem; border-radius: .3rem; }
.pass { color: #0f5323; background: #dafbe1; }
.warn { color: #633c01; background: #fff3c4; }
.fail { color: #82071e; background: #ffe3e0; }
.skip { color: #424a53; background: #eaeef2; }
.scrolls { overflow-x: auto; }
table { border-collapse: collapse; }
th, td { text-align: left; vertical-align: top; padding: .3rem 1rem .3rem 0; border-bottom: 1px solid #eaeef2; }
td.number { white-space: nowrap; font-variant-numeric: tabular-nums; }
pre { background: #f6f8fa; padding: 1rem; white-space: pre-wrap; font-size: .85rem; }
pre.table { white-space: pre; overflow-x: auto; }
figure { margin: 1.5rem 0; break-inside: avoid; }
img { max-width: 100%; }
@media (max-width: 44rem) {
  body { font-size: 15px; margin-top: .8rem; }
  h1 { font-size: 1.3rem; }
  .verdict { font-size: 1.05rem; }
  .findings dt + dd { font-size: 1.2rem; }
  .judged.warn p + p, tr:has(th[scope=col]) { display: none; }
  .answer { grid-template-columns: minmax(0, 1fr); }
  .findings { grid-template-columns: 1fr 1fr; }
  tr { display: block; padding: .4rem 0; border-bottom: 1px solid #eaeef2; }
  th, td { display: inline; border: 0; padding: 0 .5rem 0 0; overflow-wrap: anywhere; }
  td.finding { display: block; }
  td[title]:not(:empty)::before { content: attr(title) " "; color: #57606a; }
}
"""


def report_page(result: Result) -> str:
    """The whole page. Every text that comes from the result is escaped."""
    plots = _plots(result)
    leading = plots.pop(leading_plot(plots)) if plots else ""
    provenance = {key: value for key, value in result.provenance.items() if key != "notes"}
    sections = {
        "Summary": _summary(result.summary),
        "Checks": _checks(result),
        "Notes": _bullets(result.record.notes),
        "Plots": "".join(plots.values()),
        "Quantity": _facts(result.quantity or {}),
        "Numbers of the fit": _facts(result.figures),
        "Job": "<p>Every key, with its default where the job gave none.</p>" + _preformatted(job_text(result.job)),
        "Provenance": _facts(provenance),
    }
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{escape(result.path.name)}: hpcstoch report</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
            f"<header>\n<h1>{escape(result.path.name)}</h1>",
            f"<p>hpcstoch, method {escape(result.method)}, seed {result.seed}</p>",
            _verdict(result),
            f'<div class="answer">{_cards(findings(result))}{leading}</div>\n</header>',
            *(f"<h2>{title}</h2>\n{body}" for title, body in sections.items() if body),
            "</body>\n</html>\n",
        ]
    )


def _overall_status(result: Result) -> str:
    """The status that colours the verdict."""
    if not result.ok:
        return "fail"
    return min((check.status for check in result.checks), key=_WORST_FIRST.index, default="pass")


def _verdict(result: Result) -> str:
    """With what the first checks of its status have found, unless that is a pass."""
    status = _overall_status(result)
    faults = [check for check in result.checks if check.status == status and status in ("fail", "warn")]
    reasons = "".join(f"<p>{escape(check.message)}</p>" for check in faults[:_MOST_FAULTS])
    return f'<div class="judged {status}"><p class="verdict {status}">{escape(result.verdict)}</p>{reasons}</div>'


def _cards(found: Sequence[Finding]) -> str:
    if len(found) > _MOST_FINDINGS:
        found = [*found[: _MOST_FINDINGS - 1], Finding("and more", "", "under Summary and Quantity")]
    cards = [
        f"<div><dt>{escape(each.name)}</dt><dd>{escape(each.value)}</dd><dd>{escape(each.detail)}</dd></div>\n"
        for each in found
    ]
    return f'<dl class="findings">\n{"".join(cards)}</dl>' if cards else ""


def _summary(lines: Sequence[str]) -> str:
    """Sentences may be wrapped. Lines that spaces align into a table may not."""
    parts = []
    for is_table, group in itertools.groupby(lines, key=lambda line: "  " in line):
        alike = list(group)
        parts.append(_preformatted("\n".join(alike), "table") if is_table else _bullets(alike))
    return "".join(parts)


def _preformatted(text: str, style: str = "text") -> str:
    return f'<pre class="{style}">{escape(text)}</pre>'


def _bullets(lines: Sequence[str]) -> str:
    items = "".join(f"<li>{escape(line)}</li>" for line in lines)
    return f"<ul>{items}</ul>" if items else ""


def _table(rows: Iterable[str]) -> str:
    body = "".join(f"<tr>{row}</tr>\n" for row in rows)
    return f'<div class="scrolls"><table>\n{body}</table></div>' if body else ""


def _checks(result: Result) -> str:
    if not result.checks:
        return ""
    header = "".join(f'<th scope="col">{title}</th>' for title in ("Status", "Check", "Finding", "Value", "Limit"))
    checks = sorted(result.checks, key=lambda check: _WORST_FIRST.index(check.status))
    return _table([header, *map(_check_row, checks)])


def _check_row(check: Check) -> str:
    status = escape(check.status)
    cells = [
        f'<td><span class="status {status}">{status}</span></td>',
        f"<td>{escape(check.name)}</td>",
        f'<td class="finding">{escape(check.message)}</td>',
        f'<td class="number" title="value">{escape(_brief(check.value, _CHECK_DIGITS))}</td>',
        f'<td class="number" title="limit">{escape(_brief(check.limit, _CHECK_DIGITS))}</td>',
    ]
    return "".join(cells)


def _plots(result: Result) -> dict[str, str]:
    """The markup of each, by its name."""
    plots = {}
    for name, figure in result.plots() if result.count else ():
        title = escape(figure.get_suptitle() or name)
        picture = io.BytesIO()
        figure.savefig(picture, format="png", dpi=_DOTS_PER_INCH)
        data = base64.b64encode(picture.getvalue()).decode()
        width = round(figure.get_figwidth() * _CSS_PIXELS_PER_INCH)
        plots[name] = f'<figure><img alt="{title}" width="{width}" src="data:image/png;base64,{data}"></figure>\n'
    return plots


def _facts(tree: dict[str, Any]) -> str:
    """A table with a row for each value in ``tree``, under its dotted key."""
    texts = _as_texts(plain_data(tree, spell_infinity=True))
    facts = [(key, text) for key, text in leaves(texts) if text]
    if len(facts) > _MOST_ROWS:
        facts[_MOST_ROWS:] = [(f"{len(facts) - _MOST_ROWS:,} more", "hpcstoch info --json prints them all")]
    return _table(f'<th scope="row">{escape(key)}</th><td>{escape(text)}</td>' for key, text in facts)


def _as_texts(value: Any) -> Any:
    """``value`` with a text in place of all that gets one row. Each table of a short list gets its own."""
    if isinstance(value, dict):
        return {key: _as_texts(item) for key, item in value.items()}
    if isinstance(value, list) and 0 < len(value) <= _MOST_LISTED and isinstance(value[0], dict):
        return [_brief(item, _FACT_DIGITS) for item in value]
    return _brief(value, _FACT_DIGITS)


def _brief(value: Any, digits: int) -> str:
    """``value`` on one line, with numbers rounded and long lists cut."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.{digits}g}"
    if isinstance(value, dict):
        return ", ".join(f"{key}: {_brief(item, digits)}" for key, item in value.items())
    if isinstance(value, list):
        return _brief_list(value, digits)
    return str(value)


def _brief_list(items: list[Any], digits: int) -> str:
    texts = []
    for item in items[:_MOST_LISTED]:
        text = _brief(item, digits)
        texts.append(f"({text})" if isinstance(item, list | dict) else text)
    rest = f" and {len(items) - _MOST_LISTED:,} more" if len(items) > _MOST_LISTED else ""
    return ", ".join(texts) + rest
