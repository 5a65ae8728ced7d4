import csv
import io
import re

import matplotlib.pyplot as plt
import pytest
import sympy

import qsym as q
from qsym.publish import files
from qsym.publish.chapter import Chapter
from qsym.publish.ledger import same_formula, units_off
from qsym.publish.tables import Table


@pytest.mark.parametrize(("width", "mm"), [("single", 84), ("double", 174), (120, 120)])
def test_figures_keep_their_size_and_embed_truetype(tmp_path, width, mm):
    for kind in ("pdf", "svg", "eps", "png"):
        for name in "ab":
            with q.figure_style(width):
                figure, ax = plt.subplots()
                lines = ax.plot([[1, 2], [3, 5]])
            q.save_figure(figure, tmp_path / f"{name}.{kind}")
        assert lines[0].get_linestyle() != lines[1].get_linestyle()
        assert (tmp_path / f"a.{kind}").read_bytes() == (tmp_path / f"b.{kind}").read_bytes()
    pdf = (tmp_path / "a.pdf").read_bytes()
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf
    assert float(re.search(rb"MediaBox \[ 0 0 ([\d.]+)", pdf)[1]) == pytest.approx(mm / 25.4 * 72, abs=0.6)
    with pytest.raises(ValueError, match="path"):
        q.save_figure(figure, tmp_path / "a.doc")


def test_text_stays_text():
    table = Table(["a_b", r"$\rho$"], [["=1+1 & 50%", -1e-9], ["@x", -2.5]], ".2f")
    assert r"a\_b & $\rho$" in table.latex() and r"=1+1 \& 50\% & \hphantom{$-$}$0.00$" in table.latex()
    assert list(csv.reader(io.StringIO(table.csv())))[1:] == [["'=1+1 & 50%", "0.00"], ["'@x", "-2.50"]]


def test_an_interrupted_write_leaves_the_old_file(tmp_path, monkeypatch):
    def interrupt(path, data):
        path.write_text("half")
        raise KeyboardInterrupt

    files.write(tmp_path / "a", "old")
    monkeypatch.setattr(files.Path, "write_bytes", interrupt)
    with pytest.raises(KeyboardInterrupt):
        files.write(tmp_path / "a", "new")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a", "old")]


def test_statuses_are_computed():
    assert [
        round(units_off(*pair), 6) for pair in [("0.100", 0.1015), ("7.27e-5", 7.28e-5), ("1/7", 1 / 7)]
    ] == [1.5, 1, 0]
    x = sympy.Symbol("x")
    assert same_formula(sympy.sin(2 * x), 2 * sympy.sin(x) * sympy.cos(x)) and not same_formula(
        x, x + x**2 / 10**9
    )
    chapter = Chapter("none")
    chapter.numbers("here", ("right", "0.5", 0.52), ("wrong", "0.5", 0.7))
    assert chapter.differing("text") == [("text", "here", "wrong")]
    with pytest.raises(ValueError, match="unfounded"):
        chapter.finding("title", [("text", "here", "right")], "cause")
