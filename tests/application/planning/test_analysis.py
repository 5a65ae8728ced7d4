import json
import re

import numpy as np
import pandas as pd
import pytest
import sympy
from application.planning import scenarios

import qsym as q
from qsym import t
from qsym.application.planning.local_polynomial import fit_peak
from qsym.application.planning.peaks import _percentile_interval
from qsym.application.reading.arrivals import Arrivals
from qsym.cli import main

RATE = 0.2 + 2 * sympy.exp(4 * (sympy.cos(sympy.pi * (t - 600) / 720) - 1))  # a minute; it peaks at 10:00
TRUTH = q.OfferedLoad(RATE, q.Gamma(30, 0.5)).peak()
MEANS = sympy.lambdify(t, RATE)(np.arange(1440) + 0.5)


def simulate(seed, days=30, sizes=1.0):
    rng = np.random.default_rng(seed)
    minutes = np.repeat(np.arange(days * 1440), rng.poisson(np.outer(np.ones(days) * sizes, MEANS)).ravel())
    times = np.datetime64("2024-01-01") + np.sort(60_000 * (minutes + rng.random(len(minutes)))).astype(
        "timedelta64[ms]"
    )
    return Arrivals(times, np.ones(len(times), int), rng.gamma(2, 900, len(times)), 0.0, {}, [])


def save(data, path):
    pd.DataFrame({"start": data.times, "duration_s": data.durations.round(1)}).to_csv(path, index=False)
    return str(path)


def test_a_known_profile_is_recovered():
    result = q.analyze(simulate(1, days=200))
    (peak,) = result.peaks
    assert "09:45" < peak.arrival_time < "10:15" and not result.warnings
    assert [peak.load, peak.observed_load, peak.expansion_load] == pytest.approx(
        [TRUTH.value] * 3, rel=0.025, abs=0
    )
    assert peak.expansion_lag_s == pytest.approx(60 * TRUTH.lag, rel=0.1, abs=0)
    assert peak.lag_s_interval[0] < 60 * TRUTH.lag < peak.lag_s_interval[1]
    assert peak.fit.second_derivative == pytest.approx(float(RATE.diff(t, 2).subs(t, 600)), rel=0.3, abs=0)
    assert abs(peak.fit.third_derivative) < 4 * peak.fit.third_derivative_se
    assert result.dispersion == pytest.approx(1, abs=0.1)


def test_a_fit_says_where_its_own_peak_is():
    x = (np.arange(1440) + 0.5 - 630) / 100
    counts = np.maximum(50 - 6 * x**2 + x**3, 0)[None]
    assert fit_peak(counts, 1, np.ones(1440, bool), 600, 120).offset_min == pytest.approx(30, abs=0.01)


def test_a_bootstrap_interval_need_not_contain_the_estimate():
    draws = np.linspace(10, 20, 401)
    assert _percentile_interval(draws, 0.0, 10**6) == pytest.approx((10.25, 19.75), abs=1e-4)


def test_the_confidence_intervals_cover_the_truth():
    hits = []
    curvatures = []
    errors = []
    for seed in range(100):
        peak = max(q.analyze(simulate(seed)).peaks, key=lambda peak: peak.arrival_rate_per_h)
        pairs = [
            (peak.load_interval, TRUTH.value),
            (peak.lag_s_interval, 60 * TRUTH.lag),
            (peak.arrival_time_interval, "10:00"),
        ]
        pairs += [(peak.observed_load_interval, TRUTH.value), (peak.observed_lag_s_interval, 60 * TRUTH.lag)]
        hits.append([low <= truth <= high for (low, high), truth in pairs])
        curvatures.append(peak.fit.second_derivative)
        errors.append(peak.fit.second_derivative_se)
    assert (np.mean(hits, axis=0) >= 0.88).all(), np.mean(hits, axis=0)
    assert np.std(curvatures) == pytest.approx(np.mean(errors), rel=0.3, abs=0)


@pytest.mark.parametrize("mean", [10, 240, 30_000])
def test_the_convolution_matches_the_offered_load(mean):
    rate = 5000 * (2 + sympy.cos(sympy.pi * (t - 600) / 720))
    counts = sympy.lambdify(t, rate)(np.arange(1440) + 0.5).round().astype(int)
    times = np.datetime64("2024-01-01") + np.arange(1440).astype("timedelta64[m]")
    (peak,) = q.analyze(Arrivals(times, counts, None, 60.0, {}, []), mean, smoothing="15min").peaks
    truth = q.OfferedLoad(rate, q.Exponential(mean / 60)).peak()
    assert (peak.load, peak.lag_s) == pytest.approx((truth.value, 60 * truth.lag), rel=3e-3, abs=0)


def test_warnings():
    assert (
        "overdispersed"
        in q.analyze(simulate(2, sizes=np.random.default_rng(2).gamma(8, 1 / 8, 30))).warnings[0]
    )
    data = simulate(3)
    data.durations[::3000] = 3e5
    assert "heavy tail" in q.analyze(data).warnings[0]


def stepped(hourly, days, durations):
    """Simulate a rate that is constant in each hour. `durations(rng, hours)` draws by the hour of arrival."""

    def sample_durations(rng, times):
        return durations(rng, times % 86400 // 3600)

    rng = np.random.default_rng(0)
    return scenarios.table(*scenarios.simulate(rng, days, np.repeat(hourly, 60), sample_durations))


def test_smoothing_moves_no_demand_across_a_jump():
    calls = stepped([1] * 8 + [100] * 10 + [0] * 6, 7, lambda rng, hour: rng.exponential(180, len(hour)))
    result = q.analyze(calls)
    assert result.curves.rate.iloc[[360, 470, 490]].tolist() == pytest.approx([1, 1, 100], rel=0.1, abs=0.5)
    assert result.curves.observed.iloc[1200:].max() < 1e-3
    assert len(result.warnings) == 1 and "level for hours" in result.warnings[0]
    bare = q.analyze(calls, smoothing="0min").curves
    assert np.allclose(
        bare.rate, np.bincount(calls.start.dt.hour * 60 + calls.start.dt.minute, minlength=1440) * 60 / 7
    )
    assert np.allclose(result.curves.raw, bare.rate)


def test_warnings_name_the_cause():
    def warned(data, *arguments):
        return " ".join(q.analyze(data, *arguments).warnings)

    office = [0] * 8 + [30] * 3 + [60] + [30] * 6 + [0] * 6
    calls = stepped(office, 20, lambda rng, hour: rng.exponential(np.where(hour < 13, 200, 600)))
    assert "durations depend on the time of day" in warned(calls)
    calls["duration_s"] = 300.0
    assert "unlike --mean-service" in warned(calls, "10min") and warned(calls) == ""
    assert "if they are all alike" in warned(calls[["start"]], "4h")
    calls.loc[8, "duration_s"] = 5e6
    assert re.search(r"one duration of 57.9 days \(line 10\).*--max-duration 24h", warned(calls))


def test_each_interval_has_its_own_handling_time():
    hours = np.arange(24)
    typed = pd.DataFrame(
        {"time": [f"{h}:00" for h in hours], "calls": 60, "aht_s": np.where(hours < 13, 200, 600)}
    )
    load = q.analyze(typed).curves.load
    # At 13:10, the old calls have died away for 600 s and the new ones have built up as long.
    expected = [200 / 60, 200 / 60 * np.exp(-3) + 10 * (1 - np.exp(-1)), 10]
    assert [load.iloc[700], load.iloc[789:791].mean(), load.iloc[1400]] == pytest.approx(
        expected, rel=1e-3, abs=0
    )


def test_a_given_mean_service_spares_questions_about_durations():
    calls = stepped([5] * 24, 1, lambda rng, hour: 3).rename(columns={"duration_s": "AHT"})
    assert q.analyze(calls, "4min").mean_service_s == 240
    with pytest.raises(ValueError, match="--unit"):
        q.analyze(calls)


def test_a_flat_rate_has_no_peak():
    times = np.datetime64("2024-01-01") + np.sort(
        np.random.default_rng(0).integers(0, 20 * 86_400, 20_000)
    ).astype("timedelta64[s]")
    assert q.analyze(Arrivals(times, np.ones(20_000, int), None, 0.0, {}, [])).peaks == []


def test_absent_days_are_not_empty_days(tmp_path):
    def analysis(counts, **options):
        rows = [
            f"2024-01-{day:02} {hour:02}:00,{count}" for day, count in counts.items() for hour in range(24)
        ]
        (tmp_path / "a.csv").write_text("\n".join(["time,calls", *rows]))
        result = q.analyze(tmp_path / "a.csv", **options)
        return round(result.curves.rate.mean(), 6), result.absent_days, result.empty_days

    assert analysis({1: 30, 3: 30}) == (30, 1, 0)
    assert analysis({1: 30, 2: 0, 3: 30}) == analysis({1: 30, 3: 30}, missing_days="empty") == (20, 0, 1)
    assert analysis({5: 30, 6: 10, 7: 10}, days="weekdays") == (30, 0, 0)


def test_one_day_and_one_row():
    assert q.analyze(simulate(4, days=1)).peaks[0].load_interval is None
    lone = Arrivals(
        np.array(["2024-01-01T10:00"], "datetime64[ms]"), np.ones(1, int), np.array([60.0]), 0.0, {}, []
    )
    assert q.analyze(lone).busiest_hour == 10


def test_the_command_line(tmp_path, capsys):
    data = simulate(5, days=6, sizes=0.2)
    path = save(data, tmp_path / "=$a_{b$ 50%.csv")
    assert (
        main(["analyze", path, "--json", "--out", str(tmp_path / "out"), "--service-level", "90/1min"]) == 0
    )
    found = json.loads(capsys.readouterr().out)
    assert (found["arrivals"], found["skipped_rows"]) == (data.total, 0)
    assert found["mean_service_s"] == pytest.approx(data.durations.mean(), abs=0.01)
    assert {"arrival_time", "lag_s", "load", "observed_lag_s", "observed_load"} <= set(found["peaks"][0])
    plan = pd.read_csv(tmp_path / "out" / "plan.csv")
    assert len(plan) == 48 and found["plan"]["replayed_level"] >= 0.9
    assert list(plan.worst_service_level) == pytest.approx(found["plan"]["exact"]["worst_levels"], abs=1e-4)
    assert (tmp_path / "out" / "analysis.pdf").read_bytes().startswith(b"%PDF")
    assert main(["analyze", path]) == 0 and "Arrivals peak at" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--mean-service", "4"], "--mean-service"),
        (["--service-level", "0.8"], "--service-level"),
        (["--days", "someday"], "days"),
        (["--interval", "7min"], "divide the day"),
        (["--patience", "2"], "patience"),
        (["--max-duration", "0s"], "--max-duration"),
        (["--where", "start"], "COL=VALUE"),
        (["--sheet", "April"], "--sheet"),
        (["--timezone", "Mars/Olympus"], "timezone"),
        (["--days", "sun"], "no arrivals"),
        (["--time", "when"], "no column is named 'when'"),
        (["--duration", "none", "--service-level", "80/20"], "--mean-service"),
        (["--time", "duration_s"], "not dates"),
        (["--duration", "start"], "durations"),
    ],
)
def test_bad_input_is_one_line_and_writes_nothing(tmp_path, capsys, flags, cause):
    assert (
        main(
            ["analyze", save(simulate(6, days=1), tmp_path / "a.csv"), "--out", str(tmp_path / "out"), *flags]
        )
        == 2
    )
    out, err = capsys.readouterr()
    assert cause in err and err.count("\n") == 1 and not out and not (tmp_path / "out").exists()


def test_a_file_that_is_named_like_an_argument_keeps_its_name(capsys):
    assert main(["analyze", "mean_service.csv"]) == 2
    assert "qsym: mean_service.csv is not there" in capsys.readouterr().err
