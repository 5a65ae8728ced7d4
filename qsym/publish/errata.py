"""The page of errata: the entries of the ledger that differ, grouped by the findings that explain them."""

from decimal import Decimal
from typing import Any

from .ledger import PAPERS, Record

_INTRODUCTION = """\
# Errata

This appendix is for a reader who is about to cite one of the five papers. Their main results stand, and most
of what follows is a slip of the pen or a last digit.

We worked from text scans without the figures, not from the journal pages. A lone wrong sign or digit may be
the scan's, so check it against your own copy. A cause is named only where an experiment reproduces the
printed value.

A number agrees with ours if it is within one unit of its last printed digit, a count if it is equal, and a
formula if the residual is exactly zero. Equation, table and section numbers here are the paper's own. The
notebooks compute every comparison, and `qsym rebuild` writes them all to `ledger.csv` and generates this
page.
"""


def _decimal_places(number: str) -> int:
    return len(number.partition(".")[2])


def _table_row(entry: dict[str, Any]) -> str:
    """Write an entry as a row of a Markdown table: where it stands, what is printed, and what we find."""
    if entry["item"] == "formula":
        printed, ours = (rf"$\displaystyle {side}$" for side in entry["typeset"])
    else:
        printed = entry["printed"]
        value = float(entry["computed"])
        ours = format(Decimal(f"{value:.4g}"), "f")
        if "." in entry["computed"] and "." in printed:
            # With only one decimal more than is printed, a difference could seem to be within the rule.
            ours = f"{value:.{max(_decimal_places(printed) + 2, _decimal_places(ours))}f}"
    return f"| {entry['place']} | {printed} | {ours} |"


def _finding_lines(record: Record, matters: bool) -> list[str]:
    """Write those findings of one notebook that matter, or those that do not, each with its entries.

    The entries that no finding explains come last. They matter if they are over five units of the last
    printed digit away.
    """
    differing = [entry for entry in record["entries"] if entry["status"] == "differs"]
    groups = {}
    for finding in record["findings"]:
        if finding["matters"] == matters:
            explained = [entry for entry in differing if entry["finding"] == finding["title"]]
            groups["**{title}.** {cause}".format(**finding)] = explained
    title = "Other differences" if matters else "Other last digits"
    unexplained = [entry for entry in differing if not entry["finding"] and (entry["units"] > 5) == matters]
    groups[f"**{title}.** We found no cause."] = unexplained

    source = f"chapter {record['number']}" if record["number"] else record["notebook"]
    lines = []
    for explanation, entries in groups.items():
        if entries:
            lines += [f"{explanation} See [{source}](../notebooks/{record['notebook']}).", ""]
            lines += ["| Where | Printed | Ours |", "|:--|:--|:--|", *map(_table_row, entries), ""]
    return lines


def errata(records: list[Record]) -> str:
    """Write the page in Markdown: for each paper its verdict, what matters, and then the small slips."""
    lines = [_INTRODUCTION]
    for paper, reference in PAPERS.items():
        chapters = [record for record in records if record["paper"] == paper]
        statuses = [entry["status"] for record in chapters for entry in record["entries"]]
        if not statuses:
            continue
        authors, _, title = reference.partition("), ")
        verdict = " ".join(record["verdict"] for record in chapters if record["verdict"])
        tally = f"Of {len(statuses)} comparisons, {statuses.count('agrees')} agree."
        lines += [f"## {authors})", "", f"*{title}.* {tally} {verdict}", ""]
        for matters, heading in ((True, "Before you cite"), (False, "Slips and last digits")):
            section = [line for record in chapters for line in _finding_lines(record, matters)]
            if section:
                lines += [f"### {heading}", "", *section]
    return "\n".join(lines)
