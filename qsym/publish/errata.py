"""Write errata.md from the notebooks' parts of the ledger."""

from decimal import Decimal
from typing import Any

from .ledger import PAPERS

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
_LAST_DIGITS = 5  # units of the last digit; an unexplained difference beyond them matters
_SHOWN_DIGITS, _MORE_DECIMALS = 4, 2  # at least; with one decimal more, a gap can seem to be within the rule


def _decimals(number: str) -> int:
    return len(number.partition(".")[2])


def _row(entry: dict[str, Any]) -> str:
    if entry["item"] == "formula":
        sides = [rf"$\displaystyle {side}$" for side in entry["typeset"]]
    else:
        printed, value = entry["printed"], float(entry["computed"])
        ours = format(Decimal(f"{value:.{_SHOWN_DIGITS}g}"), "f")
        if "." in entry["computed"] and "." in printed:
            ours = f"{value:.{max(_decimals(printed) + _MORE_DECIMALS, _decimals(ours))}f}"
        sides = [printed, ours]
    return f"| {entry['place']} | {sides[0]} | {sides[1]} |"


def _groups(part: dict[str, Any]) -> list[tuple[dict[str, Any], list[dict[str, Any]]]]:
    """Each finding of one notebook with its entries, and then those that no finding explains."""
    differing = [entry for entry in part["entries"] if entry["status"] == "differs"]
    groups = [(f, [e for e in differing if e["finding"] == f["title"]]) for f in part["findings"]]
    for title, matters in (("Other differences", True), ("Other last digits", False)):
        loose = [e for e in differing if not e["finding"] and (e["units"] > _LAST_DIGITS) == matters]
        groups.append(({"title": title, "cause": "We found no cause.", "matters": matters}, loose))
    name = f"chapter {part['number']}" if part["number"] else part["notebook"]
    source = f"See [{name}](../notebooks/{part['notebook']})."
    return [({**finding, "source": source}, entries) for finding, entries in groups if entries]


def errata(parts: list[dict[str, Any]]) -> str:
    """The page: for each paper its verdict, then what matters, then the small differences."""
    lines = [_INTRODUCTION]
    for paper, title in PAPERS.items():
        own = [part for part in parts if part["paper"] == paper]
        statuses = [entry["status"] for part in own for entry in part["entries"]]
        if not statuses:
            continue
        authors, _, subject = title.partition("), ")
        verdict = " ".join(part["verdict"] for part in own if part["verdict"])
        count = f"Of {len(statuses)} comparisons, {statuses.count('agrees')} agree."
        lines += [f"## {authors})", "", f"*{subject}.* {count} {verdict}", ""]
        groups = [group for part in own for group in _groups(part)]
        for matters, heading in ((True, "Before you cite"), (False, "Slips and last digits")):
            chosen = [group for group in groups if group[0]["matters"] == matters]
            lines += [f"### {heading}", ""] if chosen else []
            for finding, entries in chosen:
                lines += ["**{title}.** {cause} {source}".format(**finding), ""]
                lines += ["| Where | Printed | Ours |", "|:--|:--|:--|", *map(_row, entries), ""]
    return "\n".join(lines)
