"""A read gives none of its libraries' warnings, and leaves the warnings of the process as they are."""

import io
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import openpyxl
import pandas as pd
import pytest

from qsym import read_arrivals

CALLS = pd.DataFrame({"start": pd.date_range("2025-03-17", periods=20, freq="431s"), "duration_s": 60.0})


@pytest.fixture
def noisy_workbook(tmp_path):
    """A workbook of which openpyxl warns, both when it loads it and when it goes through its formulas."""
    book = openpyxl.Workbook()
    for row in [["start", "duration_s", "due"], *CALLS.itertuples(index=False)]:
        book.active.append(row)
    book.active["C2"] = 1e12
    book.active["C2"].number_format = "yyyy-mm-dd"
    book.save(tmp_path / "calls.xlsx")
    with pytest.warns(UserWarning, match="outside the limits"):
        openpyxl.load_workbook(tmp_path / "calls.xlsx")
    return tmp_path / "calls.xlsx"


@pytest.fixture
def noisy_csv(tmp_path):
    """A file whose first row has a field too many, which pandas would drop with a warning."""
    header, *rows = CALLS.to_csv(index=False).splitlines()
    (tmp_path / "calls.csv").write_text("\n".join([header, rows[0] + ",7", *rows]))
    return tmp_path / "calls.csv"


@pytest.fixture(params=["noisy_workbook", "noisy_csv", "frame"])
def source(request):
    return CALLS if request.param == "frame" else request.getfixturevalue(request.param)


@pytest.fixture
def frequent_thread_switches():
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(usual)


@pytest.mark.parametrize("action", ["error", "always"])
def test_threads_give_no_warning_and_keep_the_filters(source, action, frequent_thread_switches):
    with warnings.catch_warnings(record=True) as given, ThreadPoolExecutor(4) as pool:
        warnings.simplefilter(action, UserWarning)
        warnings.simplefilter(action, pd.errors.ParserWarning)
        filters = list(warnings.filters)
        totals = [data.total for data in pool.map(read_arrivals, [source] * 24)]
        assert warnings.filters == filters
    assert totals == [20] * 24
    assert not given


def test_no_library_is_made_to_swap_the_filters(source, monkeypatch):
    """pandas calls `catch_warnings` to look up a dtype by name, too briefly for the test above to see."""
    read_arrivals(source)  # imports may call it
    with monkeypatch.context() as patch:
        patch.delattr(warnings, "catch_warnings")
        data = read_arrivals(source, timezone="Europe/Oslo")
    assert data.total == 20


def test_other_threads_keep_their_warnings_and_filters_during_a_read(noisy_workbook, monkeypatch):
    load_workbook = openpyxl.load_workbook

    def other_work():
        warnings.warn("from elsewhere", stacklevel=1)
        load_workbook(io.BytesIO(noisy_workbook.read_bytes()))
        warnings.filterwarnings("ignore", "set elsewhere")

    def interrupted_load(*arguments, **options):
        monkeypatch.undo()
        with ThreadPoolExecutor(1) as pool:
            pool.submit(other_work).result()
        return load_workbook(*arguments, **options)

    monkeypatch.setattr(openpyxl, "load_workbook", interrupted_load)
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always", UserWarning)
        assert read_arrivals(noisy_workbook).total == 20
        warnings.warn("set elsewhere", stacklevel=1)
    assert [str(warning.message)[:14] for warning in given] == ["from elsewhere", "Cell C2 is mar"]


def test_a_refusal_keeps_the_filters(noisy_workbook):
    filters = list(warnings.filters)
    with pytest.raises(ValueError, match="no sheet"):
        read_arrivals(noisy_workbook, sheet="May")
    assert warnings.filters == filters


def test_the_row_with_a_field_too_many_is_reported(noisy_csv):
    assert read_arrivals(noisy_csv).skipped == {2: "too many fields: '2025-03-17 00:00:00'"}
