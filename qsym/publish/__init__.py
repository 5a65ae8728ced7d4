"""Figures, tables and the ledger of comparisons with the papers. This layer knows no queueing theory.

chapter.py      What a notebook calls to show and export its figures and tables
comparisons.py  What it calls to compare its results with a paper's
ledger.py       The rules by which a printed number or formula agrees with ours

equations.py    SymPy expressions as displayed equations
tables.py       Tables as text, HTML, LaTeX and CSV
cells.py        The escaping and the decimal alignment of their cells
style.py        The Matplotlib style, and reproducible figure files
drawing.py      Line styles by method, panel letters and legends

rebuild.py      `qsym rebuild`: runs the notebooks and collects their files
errata.py       The page of errata
gallery.py      The page and the LaTeX documents of captioned figures and tables
files.py        Atomic writes
"""
