"""The study as CSV and as Markdown."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby

from lpccmat.study.measuring import Record
from lpccmat.study.summary import METHODS, Summary, gap
from lpccmat.support.text import csv_text

TITLES = {
    "tpesc": "Transport (sources, destinations, density)",
    "cmkpc": "Knapsack (n, m, density)",
    "1r": "1-regular (n, p, m)",
    "file": "Files",
}
HEADINGS = {"B&C": "B&C (HiGHS root)", "SCIP": "SCIP root"}


def summary_csv(summaries: Iterable[Summary]) -> str:
    return csv_text([Summary._fields, *summaries])


def results_csv(records: Iterable[Record]) -> str:
    """Return one line for each run."""
    rows: list[Sequence[object]] = [("family", "size", "seed", "method", "value", "gap", "status", "time")]
    for record in records:
        where = (record.instance.family, record.instance.size, record.instance.seed)
        rows += [
            (*where, name, cell.value, gap(record, name), cell.status, cell.time) for name, cell in record.cells.items()
        ]
    return csv_text(rows)


def markdown(summaries: Sequence[Summary], time_limit: float, failures: Mapping[str, str]) -> str:
    """Return a table of gaps and a table of times for each family."""
    lines = [
        "Gaps are in per cent: mean ± standard error (median) [the paper's mean]. Times are mean seconds, with the",
        f"number of runs that hit the limit of {time_limit:g} s in brackets. B&C is the root bound of HiGHS on the",
        "paper's MIP, standing in for CPLEX. Runs with a zero optimum have no gap. An unproved optimum is replaced",
        "by the best point found, which overstates the gap.",
    ]
    for family, group in groupby(summaries, lambda summary: summary.family):
        rows = {size: {s.method: s for s in row} for size, row in groupby(group, lambda summary: summary.size)}
        methods = [method for method in METHODS if any(method in row for row in rows.values())]
        headings = ["File" if family == "file" else "Size", *(HEADINGS.get(method, method) for method in methods)]
        gaps, times = [], []
        for size, row in rows.items():
            first = next(iter(row.values()))
            counts = (first.runs, first.zero_optima, first.unproved_optima, first.rejected_draws)
            gaps.append([_escaped(size), *(_gap(row.get(method)) for method in methods)])
            times.append([_escaped(size), *(_time(row.get(method)) for method in methods), *map(str, counts)])
        lines += ["", f"## {TITLES[family]}", "", *_table(headings, gaps), ""]
        lines += _table([*headings, "Runs", "Zero optima", "Unproved optima", "Rejected draws"], times)
    if failures:
        lines += [
            "",
            "## Not measured",
            "",
            *(f"- {_escaped(name)}: {_escaped(why)}" for name, why in failures.items()),
        ]
    return "\n".join([*lines, ""])


def _gap(summary: Summary | None) -> str:
    if summary is None or not summary.gaps:
        return "–"
    text = f"{summary.mean:.2f}"
    if summary.gaps > 1:
        text += f" ± {summary.standard_error:.2f}" * math.isfinite(summary.mean) + f" ({summary.median:.2f})"
    return text + f" [{summary.paper:.2f}]" * math.isfinite(summary.paper)


def _time(summary: Summary | None) -> str:
    return (
        "–" if summary is None else f"{summary.mean_time:.2f}" + f" [{summary.time_limits}]" * bool(summary.time_limits)
    )


def _table(headings: list[str], rows: list[list[str]]) -> list[str]:
    return [f"| {' | '.join(cells)} |" for cells in (headings, ["---", *["--:"] * (len(headings) - 1)], *rows)]


def _escaped(text: str) -> str:
    return re.sub(r"[\\`*_|<>\[\]&#~!$]", r"\\\g<0>", "".join(c if c.isprintable() else " " for c in text))
