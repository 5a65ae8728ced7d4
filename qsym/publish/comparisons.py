"""A notebook's ledger entries: its comparisons with one paper, and the findings that explain differences."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from IPython.display import Markdown, display

from .equations import latex
from .ledger import TOLERANCE, Entry, Key, cell_place, formula_text, printed_cells, same_formula, units_off
from .tables import Table


class Comparisons:
    """The half of a `Chapter` that compares printed results with ours.

    A numbered chapter shows only a summary at its end. One without a number shows each comparison at once.
    """

    def __init__(self, paper: str, number: str) -> None:
        self.paper = paper
        self.number = number
        self.printed = printed_cells(paper)
        self._entries: dict[Key, Entry] = {}
        self._findings: dict[str, dict[str, Any]] = {}

    def _enter(self, key: Key, place: str, printed: str, computed: str, units: float) -> Entry:
        """Add an entry whose two sides are `units` apart, in units of the last printed digit."""
        status = "agrees" if units <= TOLERANCE else "differs"
        self._entries[key] = Entry(self.paper, *key, printed, computed, status, units=units, place=place)
        return self._entries[key]

    def _enter_number(self, key: Key, place: str, printed: str, value: Any) -> Entry:
        """Add an entry for a printed number. Our value is a count if it is an int, and else a float."""
        if isinstance(value, int):
            return self._enter(key, place, printed, str(value), units_off(printed, value))
        return self._enter(key, place, printed, f"{float(value):z#.9g}", units_off(printed, float(value)))

    def _show(self, entries: list[Entry]) -> None:
        """Display entries as a table, unless the chapter is numbered."""
        rows = [[e.item, e.row, e.column, e.printed, f"{float(e.computed):.6g}", e.status] for e in entries]
        if rows and not self.number:
            display(Table(["item", "row", "column", "printed", "computed", "status"], rows))

    def _differing(self, prefix: Sequence[str] = ()) -> list[Entry]:
        """Return the entries that differ, among those whose keys begin with `prefix`."""
        entries = [entry for key, entry in self._entries.items() if key[: len(prefix)] == tuple(prefix)]
        return [entry for entry in entries if entry.status == "differs"]

    def cells(
        self, item: str, computed: Mapping[str, Mapping[str, Any]], words: Mapping[str, str] | None = None
    ) -> None:
        """Enter every printed cell of a table, given as computed[row][column].

        For the errata, `words` translates the item, the columns and the rows' parts: {"s": "{} servers"}.
        """
        keys = [key for key in self.printed if key[0] == item]
        for key in keys:
            _, row, column = key
            self._enter_number(key, cell_place(key, words or {}), self.printed[key], computed[row][column])
        differing = self._differing([item])
        if not self.number:
            print(f"{len(keys) - len(differing)} of the {len(keys)} printed cells agree.")
        self._show(differing)

    def numbers(self, where: str, *claims: tuple[str, str, Any]) -> None:
        """Enter numbers from the running text, each as (what it is, printed text, our value)."""
        heading = where[:1].upper() + where[1:]
        entries = []
        for what, printed, value in claims:
            entries.append(self._enter_number(("text", where, what), f"{heading}: {what}", printed, value))
        self._show(entries)

    def formula(
        self, label: str, printed: Any, derived: Any, part: str = "", *, reads: tuple[str, str] | None = None
    ) -> None:
        """Enter a printed formula beside the derived one.

        `reads` is the LaTeX of both as a reader would meet them, where the two sides are only a test case.
        """
        agrees = same_formula(printed, derived)
        name = f"{label} {part}".strip()
        place = label if reads else name
        texts = reads or (formula_text(printed), formula_text(derived))
        typeset = (latex(printed), latex(derived))
        entry = self._enter(("formula", label, part), place, *texts, 0 if agrees else math.inf)
        entry.typeset = reads or typeset
        if not self.number:
            theirs, ours = (f"$\\displaystyle {side}$" for side in typeset)
            outcome = f"agrees: {ours}" if agrees else f"**differs.** Printed: {theirs}\n\nDerived: {ours}"
            display(Markdown(f"**{name}** {outcome}"))

    def differing(self, item: str) -> list[Key]:
        """Return the keys of an item's entries that differ and that no finding explains yet."""
        return [(item, entry.row, entry.column) for entry in self._differing([item]) if not entry.finding]

    def reproduces(self, key: Key, value: float) -> bool:
        """Tell whether an experiment's `value` agrees with the printed one."""
        return units_off(self._entries[key].printed, value) <= TOLERANCE

    def finding(
        self, title: str, keys: Sequence[tuple[str, ...]], cause: str, *, matters: bool = True
    ) -> None:
        """Explain the differing entries whose keys begin like one of `keys`; there must be some."""
        cause = " ".join(cause.split())
        for prefix in keys:
            entries = self._differing(prefix)
            if not entries:
                raise ValueError(f"no entry under {prefix} differs, so the finding {title!r} is unfounded")
            for entry in entries:
                entry.finding = title
                entry.remark = f"{title}. {cause}"
        if keys:
            self._findings[title] = {"title": title, "cause": cause, "matters": matters}

    def _summarise(self, verdict: str) -> dict[str, Any]:
        """Display the outcome of all comparisons, and return their part of the chapter's record."""
        entries = list(self._entries.values())
        findings = list(self._findings.values())
        differing = self._differing()
        unexplained = [entry for entry in differing if not entry.finding]
        for entry in unexplained:
            entry.remark = "cause unknown"
        if self.number:
            lines = [f"Of {len(entries)} comparisons, {len(entries) - len(differing)} agree. {verdict}\n"]
            lines += ["- **{title}.** {cause}".format(**finding) for finding in findings]
            if unexplained:
                lines.append(f"- **Other differences:** {len(unexplained)}, with no cause found.")
            display(Markdown("\n".join(lines)))
        else:
            print(f"Ledger: {len(entries)} entries, of which {len(differing)} differ. {verdict}".strip())
        return {"verdict": verdict, "findings": findings, "entries": [asdict(entry) for entry in entries]}
