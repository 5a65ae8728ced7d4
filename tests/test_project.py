"""The repository agrees with itself."""

import ast
import csv
import graphlib
import inspect
import re
import subprocess
import sys
import tomllib
import typing
from pathlib import Path

import pytest

import qsym
from qsym.publish.ledger import PAPERS, printed_cells

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
NEEDED = (
    PROJECT["dependencies"]
    + PROJECT["optional-dependencies"]["notebooks"]
    + PROJECT["optional-dependencies"]["test"]
)
MODULES = [
    ".".join(path.relative_to(ROOT / "qsym").with_suffix("").parts) for path in ROOT.glob("qsym/**/*.py")
]


def run(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout


def test_environment_yml_agrees_with_pyproject():
    listed = re.findall(r"^\s+- (\S+>=\S+)", (ROOT / "environment.yml").read_text(), re.MULTILINE)
    assert sorted(listed) == sorted([*NEEDED, "python" + PROJECT["requires-python"]])


def test_every_requirement_is_pinned():
    pinned = set(re.findall(r"^([\w-]+)==", (ROOT / "pins.txt").read_text().lower(), re.MULTILINE))
    assert {name.split(">")[0] for name in NEEDED} <= pinned


def test_the_citation_has_this_version():
    assert f"version: {qsym.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_help_loads_no_scientific_package():
    code = (
        "import sys, contextlib, qsym.cli\nwith contextlib.suppress(SystemExit): qsym.cli.main(['--help'])\n"
    )
    assert run(code + "print({'numpy', 'sympy', 'pandas', 'matplotlib'} & set(sys.modules))").endswith(
        "set()\n"
    )


def test_deriving_and_verifying_load_no_solver_or_application():
    code = """
import sys, sympy
from qsym import Exponential, peak_expansion, t, verify_expansion
assert verify_expansion(2 + sympy.cos(t), Exponential(1), at=0, order=1)
unwanted = "pandas", "matplotlib", "qsym.finite", "qsym.application", "qsym.publish", "qsym.infinite.load"
print([name for name in unwanted if name in sys.modules])
"""
    assert run(code) == "[]\n"


def test_computing_needs_no_jupyter():
    code = "import sys\nsys.modules.update(dict.fromkeys(['IPython', 'nbclient', 'nbformat', 'ipykernel']))\n"
    assert run(code + "from qsym import *\nprint(erlang_b(1, 1))") == "0.5\n"


def test_every_public_name_is_documented():
    manual = (ROOT / "docs" / "interface.md").read_text(encoding="utf-8")
    assert [name for name in qsym.__all__ if not re.search(rf"`{name}\b", manual)] == []


def imported(module):
    """The modules of ours that one imports, as dotted names below `qsym`."""
    path = ROOT.joinpath("qsym", *module.split(".")).with_suffix(".py")
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = [*module.split(".")[: -node.level], *filter(None, [node.module])]
            for alias in node.names:
                names = {".".join([*base, *last]) for last in ([], ["__init__"], [alias.name])}
                yield from names & set(MODULES) - {"__init__"}


def layer(module):
    return module.rpartition(".")[0].removesuffix(".constant")


def test_imports_run_one_way():
    model = {"model", "model.numerics", "model.rates", "model.services", "model.curves"}
    core = model | {"infinite", "loss", "finite", "finite.solver"}
    below = {
        "model": set(),
        "model.numerics": {"model"},
        "model.rates": {"model", "model.numerics"},
        "model.services": {"model", "model.numerics"},
        "model.curves": {"model", "model.numerics", "model.rates"},
        "publish": set(),
        "infinite": model,
        "expansions": model | {"infinite"},
        "loss": model | {"infinite"},
        "finite.solver": model,
        "finite": core | {"expansions"},
        "application": set(),
        "application.reading": model | {"publish"},
        "application.planning": core | {"application.reading", "publish"},
    }
    graph = {module: set(imported(module)) for module in MODULES}
    for module, used in graph.items():
        if layer(module):
            assert set(map(layer, used)) <= below[layer(module)] | {layer(module)}, module
    graphlib.TopologicalSorter(graph).prepare()  # raises on a circle


def test_the_ledger_holds_every_printed_cell():
    with (ROOT / "figures" / "ledger.csv").open(encoding="utf-8") as file:
        ledger = {(x["paper"], x["item"], x["row"], x["column"]): x["printed"] for x in csv.DictReader(file)}
    printed = {(paper, *key): text for paper in PAPERS for key, text in printed_cells(paper).items()}
    assert len(printed) == 424 and printed.items() <= ledger.items()


@pytest.mark.parametrize(
    ("paper", "tables", "figures"),
    [
        ("massey-whitt-1997", 3, 2),
        ("eick-massey-whitt-1993", 2, 7),
        ("malone-ingolfsson-1994", 2, 5),
        ("massey-whitt-1996", 3, 0),
    ],
)
def test_every_table_and_figure_is_there(paper, tables, figures):
    wanted = {f"table{i + 1}.{kind}" for i in range(tables) for kind in ("tex", "csv")}
    wanted |= {f"figure{i + 1}.{kind}" for i in range(figures) for kind in ("pdf", "png")}
    assert wanted <= {path.name for path in (ROOT / "figures" / paper).iterdir()}


def public_callables():
    solution = type(qsym.Queue(1, servers=2).periodic())
    for thing in (*(getattr(qsym, name) for name in qsym.__all__ if name != "t"), solution):
        if thing not in (qsym.Curve, solution):  # which users do not make
            yield thing
        if inspect.isclass(thing):
            methods = inspect.getmembers(thing, lambda x: inspect.isfunction(x) or inspect.ismethod(x))
            yield from (method for name, method in methods if not name.startswith("_"))


def test_public_parameters_are_typed_and_explained():
    for function in public_callables():
        text, signature = inspect.getdoc(function) or "", inspect.signature(function)
        if inspect.isroutine(function) and signature.return_annotation is not None:
            assert re.search("Returns:|Yields:", text), function
        for name, parameter in signature.parameters.items():
            if name != "self":
                assert re.search(rf"\b{name}: ", text), (function, name)
                assert name == "style" or parameter.annotation not in (typing.Any, parameter.empty), (
                    function,
                    name,
                )


def test_a_relative_tolerance_comes_with_an_absolute_one():
    """Otherwise `pytest.approx` keeps abs=1e-12, and passes any small number."""
    for path in ROOT.glob("tests/**/*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Call) and getattr(node.func, "attr", None) == "approx":
                given = {keyword.arg for keyword in node.keywords}
                assert "abs" in given or "rel" not in given, f"{path}:{node.lineno}"
