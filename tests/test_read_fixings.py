"""`read_fixings`. The samples have made-up numbers, in the layouts of their sources."""

import datetime
import io
from pathlib import Path

import pandas as pd
import pytest

import hocjax as hj

SAMPLES = Path(__file__).parent / "data" / "fixings"
CLOSES = {datetime.date(2026, 3, day): x for day, x in {11: 1250.5, 12: 1260.25, 16: 998}.items()}


def read(text, **options):
    return hj.read_fixings(io.StringIO(text), **options)


@pytest.mark.parametrize("path", sorted(SAMPLES.iterdir()), ids=lambda path: path.name)
def test_exports_as_downloaded(path):
    assert [*hj.read_fixings(path).items()] == [*CLOSES.items()]


def test_frames_series_and_workbooks(tmp_path):
    frame = pd.read_csv(SAMPLES / "yahoo.csv", parse_dates=["Date"])
    frame.to_excel(tmp_path / "history.xlsx")
    by_ticker = pd.read_csv(SAMPLES / "yfinance.csv", header=[0, 1], index_col=0)
    for source in (frame, by_ticker, pd.Series(CLOSES), tmp_path / "history.xlsx"):
        assert hj.read_fixings(source) == CLOSES


def test_an_adjusted_close_is_taken_only_when_asked_for():
    text = "Date,Adj Close\n2026-03-11,99.5\n"
    with pytest.raises(ValueError, match='adjusted one.*give column="Adj Close"'):
        read(text)
    assert [*read(text, column="adj close").values()] == [99.5]
    assert [*hj.read_fixings(SAMPLES / "yahoo.csv", column="Open").values()] == [1240, 1251, 1259]


def test_what_can_be_read_in_two_ways_is_settled_by_an_option_or_another_cell():
    text = "Date;Close\n03/04/2026;4,400\n"
    assert read(text, date_order="dmy", decimal=",") == {datetime.date(2026, 4, 3): 4.4}
    with pytest.raises(ValueError, match="line 2.*date_order.*no other date settles"):
        read(text, decimal=",")
    with pytest.raises(ValueError, match="line 2.*decimal.*no other cell settles"):
        read(text, date_order="dmy")
    assert [*read("Date;Close;High\n2026-03-04;4,400;4,410.5\n").values()] == [4400]


def test_a_download_that_broke_off_in_a_close_loses_that_day():
    with pytest.warns(UserWarning, match="line 4 is left out"):
        fixings = read((SAMPLES / "stooq.csv").read_text()[:-2])
    assert [*fixings.values()] == [1250.5, 1260.25]


def test_dates_that_are_a_day_early_draw_a_warning():
    days = pd.bdate_range("2026-03-02", periods=20, tz="Europe/Berlin").tz_convert("UTC")
    with pytest.warns(UserWarning, match="Sundays and no Fridays"):
        hj.read_fixings(pd.Series(100.0, days))


def test_a_repeated_row_counts_once():
    assert len(read("Date,Close\n2026-03-11,5\nDate,Close\n2026-03-11,5.0\nAverage,5\n")) == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Date,Close\n2026-03-11,5\n2026-03-11,6\n", "2026-03-11 has two closes, line 2.*line 3"),
        ("Date,Close\n2026-03-11,5\n2026-03-12,0\n", "line 3.*is no price"),
        ("Date,Close\n2026-03-11,5%\n", "line 2.*is no price"),
        ("Date,Close\n2026-03-11,5\n2026-03-12,5.5x\n", "line 3.*is not a number"),
        ("Date,Close\n2026-03-11,5\n2026-03-32,6\n", "line 3.*is not a date"),
        ("Date,Close\n2026-03-11,5\n,6\n", "line 3.*has no date"),
        ("Date,Close,Open\n2026-03-11,1,250.5,1,240\n", "line 2 has 5 cells"),
        ("Date,Close\n2026-03-11,null\n", "has no closes"),
        ("Date,Close\n", "no closes"),
        ("Date,Open,High\n2026-03-11,5,6\n", "found no close among"),
        ("Date,Volume\n2026-03-11,5\n", "found no close among"),
        ("Date,A.Close,B.Close\n2026-03-11,5,6\n", "may each be the close"),
        ("Date,Symbol,Close\n2026-03-11,A,5\n2026-03-12,B,6\n", "several underlyings, 'A', 'B'"),
        ("Open,Close\n5,6\n", "no column of dates"),
        ("2026-03-11,5\n2026-03-12,6\n", "found no header"),
    ],
)
def test_a_bad_history_is_refused_with_its_cause(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)
