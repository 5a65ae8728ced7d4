"""What release 1 offered is still there.

`release_1.json` is `interface()` as that release gave it. It is a record: never renew it.
"""

import contextlib
import importlib
import inspect
import io
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sympy

import qsym as q
from qsym.cli import main

ROOT = Path(__file__).parents[1]
# What release 1's notebooks and manual import from below the top of the package.
DEEP = [
    "publish.chapter.Chapter",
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
    columns = {
        name: file.read_text(encoding="utf-8").splitlines()[0]
        for name, file in {**tables, "plan.csv": folder / "plan.csv"}.items()
    }
    return {"signatures": signatures, "members": members, "columns": columns}


@pytest.fixture(scope="module")
def then_and_now(tmp_path_factory):
    then = json.loads(Path(__file__).with_name("release_1.json").read_text(encoding="utf-8"))
    return then, interface(tmp_path_factory.mktemp("interface"))


def test_names_flags_keys_and_files_remain(then_and_now):
    then, now = (side["members"] for side in then_and_now)
    assert [(owner, name) for owner in then for name in then[owner] if name not in now[owner]] == []


def test_calls_keep_their_meaning(then_and_now):
    then, now = (side["signatures"] for side in then_and_now)
    for name, old in then.items():
        by_position = [p for p in old if p[1] not in ("KEYWORD_ONLY", "VAR_KEYWORD")]
        assert now[name][: len(by_position)] == by_position, name
        assert all(p in now[name] for p in old), name
        assert all(p in old or p[2] is not None for p in now[name]), f"{name} has a new required argument"


def test_csv_columns_remain(then_and_now):
    then, now = (side["columns"] for side in then_and_now)
    assert then.items() <= now.items()
