"""What each release offered is still there.

`release_N.json` is `interface()` as that release gave it. It is a record: never renew it.
"""

import contextlib
import importlib
import inspect
import io
import json
import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sympy

import qsym as q
from qsym.cli import main
from qsym.model.checks import positive

ROOT = Path(__file__).parents[1]
# What the released notebooks and manuals import from below the top of the package.
DEEP = [
    "cli.main",
    "publish.chapter.Chapter",
    "publish.chapter.latex",
    "publish.chapter.mark_lag",
    "publish.chapter.show",
    "publish.ledger.printed_cells",
    "publish.tables.Math",
    "publish.tables.Table",
    "model.checks.positive",
]


def printed(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
        main(list(map(str, arguments)))
    return out.getvalue()


def keys(value, prefix=""):
    if isinstance(value, list):
        return {key for item in value for key in keys(item, prefix)}
    if isinstance(value, dict):
        return {k for key, item in value.items() for k in {prefix + key, *keys(item, f"{prefix}{key}.")}}
    return set()


def parameters(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]


def interface(folder):
    rng, path = np.random.default_rng(0), folder / "calls.csv"
    seconds = np.sort((86400 * rng.integers(0, 6, 900) + rng.normal(43200, 7200, 900)).astype(int))
    calls = {"start": pd.Timestamp("2024-01-01") + pd.to_timedelta(seconds, "s"), "duration_s": 300}
    path.write_text(pd.DataFrame(calls).to_csv(index=False) + "soon,5\n")
    report = json.loads(printed("analyze", path, "--json", "--out", folder))

    rate, service = 2 + sympy.cos(q.t), q.Exponential(1)
    check, analysis = q.verify_expansion(rate, service, 0, 1), q.analyze(path, service_level="80/20")
    things = {name: getattr(q, name) for name in q.__all__ if name != "t"}
    for name in DEEP:
        module, _, last = name.rpartition(".")
        things[name] = getattr(importlib.import_module(f"qsym.{module}"), last)
    results = {
        "a peak": q.OfferedLoad(rate, service).peak(),
        "a solution": q.Queue(rate, servers=4).periodic(),
        "an expansion": q.peak_expansion(order=1),
        "a verification": check,
        "a series check": check.lag,
        "a congestion": q.equivalent_random(3, 2, 1.5),
        "arrivals": q.read_arrivals(path),
        "an analysis": analysis,
        "a daily peak": analysis.peaks[0],
        "a plan": analysis.plan,
        "a roster": analysis.plan.exact,
        "a day's plan": analysis.plan.week[0],
        "a curve": q.OfferedLoad(rate, service).departure_rate,
        "steps": q.Steps([0, 1], [1]),
    }
    del things["publish.tables.Math"]  # text, with no members of its own
    signatures = {name: parameters(thing) for name, thing in things.items()}
    members = {}
    for name, thing in {**things, **results}.items():
        if not inspect.isfunction(thing):
            members[name] = [member for member in dir(thing) if not member.startswith("_")]
            for member in members[name]:
                if inspect.isfunction(method := getattr(thing, member)) or inspect.ismethod(method):
                    signatures[f"{name}.{member}"] = parameters(method)
    for command in ("analyze", "rebuild"):
        members[command + " flags"] = sorted(set(re.findall(r"--[a-z-]*[a-z]", printed(command, "--help"))))
    members["json"], members["curves"] = sorted(keys(report)), list(analysis.curves)
    members["figures"] = sorted(file.relative_to(ROOT).as_posix() for file in ROOT.glob("figures/**/*.*"))
    tables = {file.relative_to(ROOT).as_posix(): file for file in sorted(ROOT.glob("figures/**/*.csv"))}
    tables |= {name: folder / name for name in ("plan.csv", "week.csv")}
    columns = {name: file.read_text(encoding="utf-8").splitlines()[0] for name, file in tables.items()}
    return {"signatures": signatures, "members": members, "columns": columns}


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    return interface(tmp_path_factory.mktemp("interface"))


@pytest.fixture(params=[1, 2])
def then_and_now(request, today):
    record = Path(__file__).with_name(f"release_{request.param}.json")
    return json.loads(record.read_text(encoding="utf-8")), today


def test_names_flags_keys_and_files_remain(then_and_now):
    then, now = (side["members"] for side in then_and_now)
    assert [(owner, name) for owner in then for name in then[owner] if name not in now[owner]] == []


def test_calls_keep_their_meaning(then_and_now):
    then, now = (side["signatures"] for side in then_and_now)
    for name, old in then.items():
        defaults = {p[0]: p[2] for p in now[name]}  # a required argument may become optional
        old = [[p[0], p[1], defaults.get(p[0]) if p[2] is None else p[2]] for p in old]
        by_position = [p for p in old if p[1] not in ("KEYWORD_ONLY", "VAR_KEYWORD")]
        assert now[name][: len(by_position)] == by_position, name
        assert all(p in now[name] for p in old), name
        assert all(p in old or p[2] is not None for p in now[name]), f"{name} has a new required argument"


def test_csv_columns_remain(then_and_now):
    then, now = (side["columns"] for side in then_and_now)
    assert then.items() <= now.items()


@dataclass(frozen=True, init=False, repr=False)
class TwoPhases(q.ServiceTime):
    """Exponential phases of means a and 2a in a row, written with the hooks of release 2's manual."""

    a: sympy.Expr

    def __init__(self, a):
        self._store(a=positive(a, "a"))

    def _moment(self, k):
        return math.factorial(k) * (2 ** (k + 1) - 1) * self.a**k

    def _overshoot(self, n, x, f):
        a = f.number(self.a)
        return math.factorial(n) * a**n * (2 ** (n + 1) * f.exp(-x / (2 * a)) - f.exp(-x / a))

    def _laplace(self, s):
        return 1 / ((1 + self.a * s) * (1 + 2 * self.a * s))

    @property
    def _decay_rates(self):
        return 1 / self.a, 1 / (2 * self.a)


class Pareto(q.ServiceTime):
    """P(S > x) = min(1, x^-4), which needs the other two hooks."""

    _kinks, _tail_index = (sympy.S.One,), sympy.S(4)

    def _moment(self, k):
        return sympy.Rational(4, 4 - k)

    def _overshoot(self, n, x, f):
        early = f.ramp(1 - x, 1)
        moments = [(x + early) ** (j - 4) / math.comb(3, j) for j in range(n + 1)]
        return sum(math.comb(n, j) * early ** (n - j) * moment for j, moment in enumerate(moments))


def test_a_service_time_written_for_release_2():
    load, c = q.OfferedLoad(20 + 10 * sympy.sin(q.t), TwoPhases(1)), sympy.Symbol("c", positive=True)
    assert load(0) == pytest.approx(49, rel=1e-12, abs=0) and load.expr.subs(q.t, 0) == 49
    assert abs(load.evalf(0, 30) - 49) < 1e-28
    fading = q.OfferedLoad(sympy.exp(-c * q.t), TwoPhases(1)).expr.subs(q.t, 0)
    assert [fading.subs(c, sympy.Rational(k, 4)) for k in (1, 3)] == [sympy.Rational(20, 3), sympy.oo]
    assert q.verify_expansion(2 + sympy.cos(q.t), TwoPhases(1), at=0, order=2).ok

    assert Pareto().moment(4) is sympy.oo and Pareto().excess().moment(1) == sympy.Rational(3, 4)
    ramp = q.OfferedLoad(q.t, Pareto(), start=0)
    assert ramp(2) == pytest.approx(41 / 24, rel=1e-12, abs=0)  # the integral of (2 - u) P(S > u) from 0 to 2
