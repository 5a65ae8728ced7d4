"""Sphinx settings for `make book`: the stored notebooks as one site that needs no network."""

import re
from pathlib import Path

from docutils import nodes

project, html_title = "qsym", "Queues with a rush hour"
extensions = ["myst_nb", "sphinx-mathjax-offline"]
exclude_patterns = [".ipynb_checkpoints"]
myst_enable_extensions = ["dollarmath"]
nb_execution_mode = "off"
nb_render_markdown_format = "myst"
html_theme = "furo"
html_static_path, html_css_files = ["book.css"], ["book.css"]
html_show_copyright = html_show_sourcelink = html_copy_source = False
html_theme_options = {"top_of_page_buttons": []}


def adapt(app, name, source):
    """The pages are written to read as plain files. Here they get what only the book needs."""
    if name == "errata":
        source[0] = Path(app.srcdir, "../figures/errata.md").read_text(encoding="utf-8")
    source[0] = source[0].replace("](../figures/errata.md", "](errata.md").replace("](../notebooks/", "](")
    if name == "index":  # its table of contents gives the sidebar
        for part, rows in re.findall(r"^(?:\| \*\*(.*)\*\*.*\n)?((?:\| \[.*\n)+)", source[0], re.MULTILINE):
            pages = "".join(f"{title} <{file}>\n" for title, file in re.findall(r"\[(.*?)\]\((.*?)\)", rows))
            source[0] += f"\n```{{toctree}}\n:hidden:\n{f':caption: {part}' * bool(part)}\n\n{pages}```\n"


def hold_punctuation(app, tree):
    """A browser may break the line between a formula and its comma, so move the comma into the formula."""
    for formula in list(tree.findall(nodes.math)):
        parent, place = formula.parent, formula.parent.index(formula) + 1
        if place < len(parent) and isinstance(after := parent[place], nodes.Text) and after[:1] in ",.:;?":
            formula += nodes.Text(rf"\text{{{after[:1]}}}")
            parent[place] = nodes.Text(after[1:])


def setup(app):
    app.connect("doctree-read", hold_punctuation)
    app.connect("source-read", adapt)
