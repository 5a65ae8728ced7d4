"""The gallery of captioned figures and tables: a LaTeX document for each folder, and one Markdown page."""

import re

from .cells import latex_text
from .ledger import PAPERS, Record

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

Item = dict[str, str]  # a captioned figure or table: its kind, name, label, caption and notebook


def _item_order(item: Item) -> tuple[str, str]:
    """Return a sort key that puts a paper's own items first and in order, for LaTeX to number them."""
    from_paper = re.fullmatch(r"(figure|table)\d", item["name"])
    return item["kind"], item["name"] if from_paper else "~"  # the tilde sorts after every letter


def _heading(folder: str) -> str:
    return PAPERS.get(folder, folder.replace("-", " ").capitalize())


def _latex_document(folder: str, items: list[Item]) -> str:
    """Write a document that sets each item of a folder as a float with its caption."""
    title = latex_text(_heading(folder)).replace("∞", r"$\infty$").replace("Mt", "$M_t$")
    lines = [_PREAMBLE, rf"\section*{{\raggedright {title}}}", "Figures and tables computed with qsym."]
    for item in items:
        kind = item["kind"]
        pieces = re.split(r"(\$.*?\$)", item["caption"])  # text and mathematics, in turn
        pieces[::2] = map(latex_text, pieces[::2])
        caption = rf"\caption{{{''.join(pieces)}}}\label{{{kind}:{folder}:{item['name']}}}"
        if kind == "figure":
            body = [rf"\includegraphics{{{item['name']}.pdf}}", caption]
        else:
            body = [caption, r"\medskip", rf"\input{{{item['name']}.tex}}"]
        lines += ["", rf"\begin{{{kind}}}[!htbp]", r"\centering", *body, rf"\end{{{kind}}}"]
    return "\n".join([*lines, "", r"\end{document}", ""])


def _markdown_section(folder: str, items: list[Item]) -> str:
    """Write a folder's section of the page: each picture, each caption, and links to the files."""
    lines = [f"## {_heading(folder)}", "", f"With captions in [{folder}/all.tex]({folder}/all.tex).", ""]
    for item in items:
        stem = f"{folder}/{item['name']}"
        if item["kind"] == "figure":
            lines += [f"![{item['label']}]({stem}.png)", ""]
            links = f"[pdf]({stem}.pdf) · [png]({stem}.png)"
        else:
            links = f"[tex]({stem}.tex) · [csv]({stem}.csv)"
        source = f"[{item['label']}](../notebooks/{item['notebook']})"
        lines += [f"**{item['name']}** ({links}; {source}). {item['caption']}", ""]
    return "\n".join(lines)


def gallery(records: list[Record]) -> dict[str, str]:
    """Return the text of each all.tex and of README.md, by its path; nothing if nothing has a caption."""
    folders: dict[str, list[Item]] = {}
    for record in records:
        for item in record["items"]:
            folders.setdefault(record["paper"], []).append({**item, "notebook": record["notebook"]})
    files = {}
    sections = []
    for folder, items in folders.items():
        items.sort(key=_item_order)
        files[f"{folder}/all.tex"] = _latex_document(folder, items)
        sections.append(_markdown_section(folder, items))
    if sections:
        files["README.md"] = "\n".join([_INTRODUCTION, *sections])
    return files
