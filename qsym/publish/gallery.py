"""The figures and tables with their captions: one LaTeX file for each folder, and one page for all."""

import re
from typing import Any

from .cells import latex_text
from .ledger import PAPERS

_INTRODUCTION = """\
# Figures and tables

`qsym rebuild` generates this folder. Each figure is a PDF and a PNG at its printed size, 84 or 174 mm wide.
Each table is a CSV file and a LaTeX `tabular`, which needs only `booktabs`. In each folder, `pdflatex
all.tex` sets everything with its caption, and any float can be copied from there. The [errata](errata.md) and
the [ledger](ledger.csv) compare our numbers with the printed ones.
"""
_PREAMBLE = r"""\documentclass{article}
\usepackage[textwidth=174mm,vmargin=22mm]{geometry}
\usepackage{amsmath,booktabs,graphicx,mathptmx}
\begin{document}"""


def _by_folder(parts: list[dict[str, Any]]) -> dict[str, list[dict[str, Any]]]:
    """The captioned items. A paper's own come first and in order, so that LaTeX gives them its numbers."""
    folders: dict[str, list[dict[str, Any]]] = {}
    for part in parts:
        for item in part["items"]:
            folders.setdefault(part["paper"], []).append({**item, "notebook": part["notebook"]})
    for items in folders.values():
        items.sort(
            key=lambda x: (x["kind"], x["name"] if re.fullmatch(r"(figure|table)\d", x["name"]) else "~")
        )
    return folders


def _heading(folder: str) -> str:
    return PAPERS.get(folder, folder.replace("-", " ").capitalize())


def _document(folder: str, items: list[dict[str, Any]]) -> str:
    title = latex_text(_heading(folder)).replace("∞", r"$\infty$").replace("Mt", "$M_t$")
    lines = [_PREAMBLE, rf"\section*{{\raggedright {title}}}", "Figures and tables computed with qsym."]
    for item in items:
        kind, name = item["kind"], item["name"]
        pieces = re.split(r"(\$.*?\$)", item["caption"])  # text and mathematics, in turn
        text = "".join(x if i % 2 else latex_text(x) for i, x in enumerate(pieces))
        caption = rf"\caption{{{text}}}\label{{{kind}:{folder}:{name}}}"
        if kind == "figure":
            inside = [rf"\includegraphics{{{name}.pdf}}", caption]
        else:
            inside = [caption, r"\medskip", rf"\input{{{name}.tex}}"]
        lines += ["", rf"\begin{{{kind}}}[!htbp]", r"\centering", *inside, rf"\end{{{kind}}}"]
    return "\n".join([*lines, "", r"\end{document}", ""])


def gallery(parts: list[dict[str, Any]]) -> dict[str, str]:
    """The text of README.md and of each all.tex, by its path; nothing if nothing has a caption."""
    files, lines = {}, [_INTRODUCTION]
    for folder, items in _by_folder(parts).items():
        files[f"{folder}/all.tex"] = _document(folder, items)
        lines += [f"## {_heading(folder)}", "", f"With captions in [{folder}/all.tex]({folder}/all.tex).", ""]
        for item in items:
            stem, is_figure = f"{folder}/{item['name']}", item["kind"] == "figure"
            links = " · ".join(
                f"[{x}]({stem}.{x})" for x in (("pdf", "png") if is_figure else ("tex", "csv"))
            )
            lines += [f"![{item['label']}]({stem}.png)", ""] * is_figure
            lines += [
                f"**{item['name']}** ({links}; [{item['label']}](../notebooks/{item['notebook']})). "
                + item["caption"],
                "",
            ]
    return {**files, "README.md": "\n".join(lines)} if files else {}
