"""Write errata.md from the notebooks' parts of the ledger."""

from typing import Any

from .ledger import PAPERS

_INTRODUCTION = """\
# Errata

For a reader who is about to cite one of these papers. `qsym rebuild` generates this page;
`ledger.csv` holds every comparison. A number agrees if it is within one unit of its last printed
digit, a count if it is equal, and a formula if the residual is exactly zero.

We worked from scans, not from the journal pages, so check a lone sign or digit against your copy.
A cause is named only where an experiment reproduces the printed value.
"""
_LAST_DIGITS = 5  # units of the last digit; an unexplained difference beyond them matters


def _place(entry: dict[str, Any]) -> str:
    item = "" if entry["item"] == "formula" else entry["item"]
    return ", ".join(filter(None, [item, entry["row"], entry["column"]]))


def _value(entry: dict[str, Any], key: str) -> str:
    if entry["item"] == "formula":
        return f"`{entry[key]}`"
    return entry[key] if key == "printed" else f"{float(entry[key]):.5g}"


def _table(entries: list[dict[str, Any]]) -> list[str]:
    rows = [f"| {_place(e)} | {_value(e, 'printed')} | {_value(e, 'computed')} |" for e in entries]
    return ["| Where | Printed | Right |", "|---|---|---|", *rows, ""]


def _brief(entries: list[dict[str, Any]]) -> str:
    return "; ".join(f"{_place(e)}: {_value(e, 'printed')} → {_value(e, 'computed')}" for e in entries)


def errata(parts: list[dict[str, Any]]) -> str:
    """The page: for each paper its verdict, then what matters, then the small differences in brief."""
    lines = [_INTRODUCTION]
    for paper, title in PAPERS.items():
        own = [part for part in parts if part["paper"] == paper]
        entries = [entry for part in own for entry in part["entries"]]
        if not entries:
            continue
        count = sum(entry["status"] == "differs" for entry in entries)
        verdict = " ".join(part["verdict"] for part in own if part["verdict"])
        lines += [f"## {title}", "", f"{len(entries)} entries checked; {count} differ. {verdict}", ""]
        major, minor = [], []
        for part in own:
            source = f"Shown in `{part['notebook']}`."
            loose = [e for e in part["entries"] if e["status"] == "differs" and not e["finding"]]
            groups = [
                (f, [e for e in part["entries"] if e["finding"] == f["title"]]) for f in part["findings"]
            ]
            for name, matters in (("Other differences", True), ("Other last digits", False)):
                chosen = [entry for entry in loose if (entry["units"] > _LAST_DIGITS) == matters]
                groups.append(({"title": name, "cause": "Cause unknown.", "matters": matters}, chosen))
            for finding, chosen in groups:
                if chosen and finding["matters"]:
                    major += [
                        f"### {finding['title']}",
                        "",
                        f"{finding['cause']} {source}",
                        "",
                        *_table(chosen),
                    ]
                elif chosen:
                    minor.append(f"- **{finding['title']}.** {finding['cause']} {source} {_brief(chosen)}.")
        lines += major + (["### Slips and last digits (printed → right)", "", *minor, ""] if minor else [])
    return "\n".join(lines)
