"""A notebook's part of the ledger: its comparisons with one paper, and what explains those that differ."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from IPython.display import Markdown, display

from .equations import latex
from .ledger import (
    AGREES,
    Entry,
    cell_place,
    compare_number,
    formula_text,
    printed_cells,
    same_formula,
    units_off,
)
from .tables import Table

Key = tuple[str, str, str]


class Comparisons:
    """The half of a `Chapter` that sets printed results beside ours."""

    def __init__(self, paper: str, number: str) -> None:
        self.paper, self.number, self.printed = paper, number, printed_cells(paper)
        self._entries: dict[Key, Entry] = {}
        self._findings: dict[str, dict[str, Any]] = {}

    def _record(self, key: Key, place: str, printed: str, computed: str, units: float) -> Entry:
        status = "agrees" if units <= AGREES else "differs"
        self._entries[key] = Entry(self.paper, *key, printed, computed, status, units=units, place=place)
        return self._entries[key]

    def _number(self, key: Key, place: str, printed: str, value: Any) -> Entry:
        return self._record(key, place, printed, *compare_number(printed, value))

    def _show(self, entries: list[Entry]) -> None:
        rows = [[e.item, e.row, e.column, e.printed, f"{float(e.computed):.6g}", e.status] for e in entries]
        if rows and not self.number:
            display(Table(["item", "row", "column", "printed", "computed", "status"], rows))

    def cells(
        self, item: str, computed: Mapping[str, Mapping[str, Any]], words: Mapping[str, str] | None = None
    ) -> None:
        """Enter every printed cell of a table, given as computed[row][column].

        For the errata, `words` translates the item, the columns and the rows' parts: {"s": "{} servers"}.
        """
        entries = [
            self._number(key, cell_place(key, words or {}), printed, computed[key[1]][key[2]])
            for key, printed in self.printed.items()
            if key[0] == item
        ]
        differing = [entry for entry in entries if entry.status == "differs"]
        if not self.number:
            print(f"{len(entries) - len(differing)} of the {len(entries)} printed cells agree.")
        self._show(differing)

    def numbers(self, where: str, *claims: tuple[str, str, Any]) -> None:
        """Enter numbers from the running text, each as (what it is, printed text, our value)."""
        start = where[:1].upper() + where[1:]
        self._show([self._number(("text", where, what), f"{start}: {what}", *pair) for what, *pair in claims])

    def formula(
        self, label: str, printed: Any, derived: Any, part: str = "", *, reads: tuple[str, str] | None = None
    ) -> None:
        """Enter a printed formula beside the derived one.

        `reads` is the LaTeX of both as a reader would meet them, where the two sides are only a test case.
        """
        agrees, name = same_formula(printed, derived), f"{label} {part}".strip()
        texts, typeset = (formula_text(printed), formula_text(derived)), (latex(printed), latex(derived))
        entry = self._record(
            ("formula", label, part), label if reads else name, *reads or texts, 0 if agrees else np.inf
        )
        entry.typeset = reads or typeset
        if not self.number:
            theirs, ours = (f"$\\displaystyle {side}$" for side in typeset)
            outcome = f"agrees: {ours}" if agrees else f"**differs.** Printed: {theirs}\n\nDerived: {ours}"
            display(Markdown(f"**{name}** {outcome}"))

    def differing(self, item: str) -> list[Key]:
        """The keys of an item's entries that differ and that no finding explains yet."""
        return [
            key
            for key, e in self._entries.items()
            if key[0] == item and e.status == "differs" and not e.finding
        ]

    def reproduces(self, key: Key, value: float) -> bool:
        """Whether an experiment's `value` gives the printed one."""
        return units_off(self._entries[key].printed, value) <= AGREES

    def finding(
        self, title: str, keys: Sequence[tuple[str, ...]], cause: str, *, matters: bool = True
    ) -> None:
        """Explain the differing entries whose keys begin like one of `keys`; there must be some."""
        cause = " ".join(cause.split())
        for start in keys:
            found = [
                e
                for key, e in self._entries.items()
                if key[: len(start)] == tuple(start) and e.status == "differs"
            ]
            if not found:
                raise ValueError(f"no entry under {start} differs, so the finding {title!r} is unfounded")
            for entry in found:
                entry.finding, entry.remark = title, f"{title}. {cause}"
        if keys:
            self._findings[title] = {"title": title, "cause": cause, "matters": matters}

    def _sum_up(self, verdict: str) -> dict[str, Any]:
        """Show the outcome, and give it as plain data."""
        entries = list(self._entries.values())
        differing = [entry for entry in entries if entry.status == "differs"]
        loose = [entry for entry in differing if not entry.finding]
        for entry in loose:
            entry.remark = "cause unknown"
        findings = list(self._findings.values())
        if self.number:
            lines = [f"Of {len(entries)} comparisons, {len(entries) - len(differing)} agree. {verdict}\n"]
            lines += ["- **{title}.** {cause}".format(**finding) for finding in findings]
            lines += [f"- **Other differences:** {len(loose)}, with no cause found."] * bool(loose)
            display(Markdown("\n".join(lines)))
        else:
            print(f"Ledger: {len(entries)} entries, of which {len(differing)} differ. {verdict}".strip())
        return {"verdict": verdict, "findings": findings, "entries": list(map(asdict, entries))}
