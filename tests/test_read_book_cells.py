"""`read_book` changes no trade silently: ranges, lists, formulas, merged cells and frames."""

import datetime
import io
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from test_read_book import TODAY, read

import hocjax as hj


def asian(separator=",", times="1y", fixed="", strike="100", **options):
    cells = ["asian", "call", strike, times, fixed]
    header = separator.join(["contract", "kind", "strike", "times", "fixed"])
    (trade,) = read(f"{header}\n" + separator.join(f'"{x}"' for x in cells), **options).values()
    return trade[1]


def dates_of(option):
    days = [365 * time for time in option.times]
    assert np.allclose(days, np.round(days), rtol=0, atol=1e-9)
    return [str(TODAY + datetime.timedelta(round(day))) for day in days]


@pytest.mark.parametrize(
    ("cell", "dates"),
    [
        ("2027-01-15:2027-12-15:1m", [f"2027-{month:02}-15" for month in range(1, 13)]),
        ("2027-01-31:2027-04-30:1m", ["2027-01-31", "2027-02-28", "2027-03-31", "2027-04-30"]),
        ("2027-02-28:2027-08-31:3m", ["2027-02-28", "2027-05-31", "2027-08-31"]),
        ("2027-02-28:2027-08-28:3m", ["2027-02-28", "2027-05-28", "2027-08-28"]),
        ("2027-01-30:2027-03-30:1m", ["2027-01-30", "2027-02-28", "2027-03-30"]),
        ("2027-06-15:2029-06-15:1y", ["2027-06-15", "2028-06-15", "2029-06-15"]),
        ("2027-06-15:2028-06-15:0.5", ["2027-06-15", "2027-12-15", "2028-06-15"]),
        (
            "2027-01-15:2027-01-29:1w,2027-02-01",
            [*(f"2027-01-{d}" for d in (15, 22, 29)), "2027-02-01"],
        ),
        ("15.01.2027 : 15.02.2027 : 1 month", ["2027-01-15", "2027-02-15"]),
        ("01/02/2027; 01/15/2027", ["2027-01-02", "2027-01-15"]),
        ("Jan 15, 2027, Feb 15, 2027", ["2027-01-15", "2027-02-15"]),
        ("2027-01-15 2027-02-15", ["2027-01-15", "2027-02-15"]),
        ("20270115,20270215", ["2027-01-15", "2027-02-15"]),
        ("2027-01-15,\n2027-02-15", ["2027-01-15", "2027-02-15"]),
    ],
)
def test_dates_in_ranges_and_lists(cell, dates):
    assert dates_of(asian(times=cell)) == dates


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("2027-01-15:2027-12-20:1m", "miss its end, and stop at 2027-12-15"),
        ("2027-01-15:2027-12-10:1m", "miss its end, and stop at 2027-11-15"),
        ("2027-01-15:2027-02-01:1w", "miss its end, and stop at 2027-01-29"),
        ("1w:2026-03-20:1w", "miss its end, and stop at 2026-03-18"),
        ("2027-12-15:2027-01-15:1m", "FIRST <= LAST"),
        ("01/02/2027;01/03/2027", "date_order=.*no other date settles which"),
        ("01/02/2027:01/03/2027:1m", "date_order=.*no other date settles which"),
    ],
)
def test_a_doubtful_schedule_is_refused(cell, message):
    with pytest.raises(ValueError, match=f"line 2, column 'times'.*{message}"):
        asian(times=cell)


def test_another_uneven_range_warns():
    with pytest.warns(UserWarning, match="line 2, column 'times'.*stop at 10m"):
        assert asian(times="1m:1y:3m").times.tolist() == [1 / 12, 4 / 12, 7 / 12, 10 / 12]
    with pytest.warns(UserWarning, match="line 2, column 'fixed'.*stop at 104"):
        assert asian(fixed="100:105:2").fixed.tolist() == [100, 102, 104]


def test_rounding_does_not_cost_a_range_its_end():
    times = asian(times="0.0833333333333334:1:0.0833333333333334").times
    assert (len(times), times[-1]) == (12, 1)


@pytest.mark.parametrize(
    ("separators", "strike", "cell", "fixed"),
    [
        (";,\t", "100", "101,5; 102,5", [101.5, 102.5]),
        (";,\t", "100", "101,5 102,5", [101.5, 102.5]),
        (";\t", "100", "101,5, 102,5", [101.5, 102.5]),
        (";,\t", "100", "101.5; 102.5", [101.5, 102.5]),
        (";,\t", "100", "101.5,102.5", [101.5, 102.5]),
        (";,\t", "100", "101 102 103", [101, 102, 103]),
        (";,\t", "100", "[101, 102]", [101, 102]),
        (";,\t", "100", "101,102,103", [101, 102, 103]),
        (";,\t", "100,5", "90,80,70", [90, 80, 70]),
        (";,\t", "100", "101,102,103,104,\n105,106", [101, 102, 103, 104, 105, 106]),
        (",", "100", "90,100, 110", [90, 100, 110]),
        (";,\t", "4400", "4,400; 4,450", [4400, 4450]),
        (";,\t", "4400", "4,400, 4,450.5", [4400, 4450.5]),
        (";,\t", "4400", "4,400 4,450", [4400, 4450]),
        (";,\t", "4400", "4 400; 4 450,5", [4400, 4450.5]),
        (";,\t", "4400", "4 400 4 450", [4400, 4450]),
        (";,\t", "4400", "4'400 4'450", [4400, 4450]),
        (";,\t", "4.400,00", "4.400; 4.450", [4400, 4450]),
        (";,\t", "4,5", "4,400; 4,450", [4.4, 4.45]),
        (";,\t", "4400", "4 088,4 248", [4088, 4248]),
        (",", "1000", "995,1,005", [995, 1005]),
        (",", "4400", "4,400", [4400]),
        (",", "100000", "101,102", [101102]),
        (",", "101 250", "101 102", [101102]),
    ],
)
def test_a_lists_numbers_follow_the_files_convention(separators, strike, cell, fixed):
    for separator in separators:
        assert asian(separator, fixed=cell, strike=strike).fixed.tolist() == fixed


@pytest.mark.parametrize(
    ("cell", "fixed"),
    [("4,400; 4,450", [4400, 4450]), ("101 102 103", [101, 102, 103]), ("66 247", [66247])],
)
def test_a_list_in_a_book_with_no_other_level(cell, fixed):
    book = read(f'contract,kind,times,fixed\nlookback,call,1,"{cell}"')
    assert book["line 2"][1].fixed.tolist() == fixed


@pytest.mark.parametrize(
    ("strike", "cell", "message"),
    [
        ("100.5", "101,5; 102,5", 'cannot be read with decimal="."'),
        ("100", "101,5", "it is 101; 5 with .* looks like 101.5"),
        ("100", "101,5,102,5", "looks like 101.5; 102.5"),
        ("450,5", "445,95,480,63", "looks like 445.95; 480.63"),
        ("4400", "4.400; 4.450", "looks like 4400; 4450"),
        ("1", "1,05,1,07", "commas are unclear"),
        ("100", "101; abc", "expected numbers"),
    ],
)
def test_a_doubtful_list_is_refused(strike, cell, message):
    with pytest.raises(ValueError, match=f"line 2, column 'fixed'.*{message}"):
        asian(fixed=cell, strike=strike)


@pytest.mark.parametrize("cell", ["0,25; 0,5", "0,25 0,5", "0,25:0,5:0,25", "3m 6m", "0.25,0.5"])
def test_times_follow_the_files_convention(cell):
    assert asian(";", times=cell).times.tolist() == [0.25, 0.5]


HEADER = ["name", "quantity", "kind", "strike", "maturity", "lower", "upper"]
CALL = hj.European("call", 100, 1)
KNOCK_OUT = hj.Barrier(CALL, upper=130)


def workbook(*rows, merge=(), saved=None):
    """`saved` is what follows a formula in the file, where a spreadsheet stores its value."""
    book, content, patched = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for cells in merge:
        book.active.merge_cells(cells)
    book.save(content)
    with zipfile.ZipFile(content) as old, zipfile.ZipFile(patched, "w") as new:
        for name in old.namelist():
            part = old.read(name).decode()
            if saved:
                part = re.sub(
                    r"><f>(.*?)</f><v ?(/>|></v>)", rf"{saved[0]}><f>\1</f>{saved[1]}", part
                )
            new.writestr(name, part)
    return io.BytesIO(patched.getvalue())


def test_a_formula_counts_as_its_saved_value():
    rows = HEADER, ["a", 1, "call", 100, 1, None, "=D2*1.3"]
    assert hj.read_book(workbook(*rows, saved=("", "<v>130</v>")))["a"] == (1, KNOCK_OUT)
    assert hj.read_book(workbook(*rows, saved=(' t="str"', "<v></v>")))["a"] == (1, CALL)


@pytest.mark.parametrize("saved", [None, ("", "<v>0</v>")], ids=["openpyxl", "XlsxWriter"])
@pytest.mark.parametrize(
    ("row", "cell"),
    [(["b", 1, "call", 100, 1, None, "=D2*1.3"], "G3"), ([f"={x}2" for x in "ABCDE"], "B3")],
)
def test_a_formula_with_no_saved_value_is_refused(row, cell, saved):
    with pytest.raises(ValueError, match=f"cell {cell} is a formula with no saved value"):
        hj.read_book(workbook(HEADER, ["a", 1, "call", 100, 1], row, saved=saved))


def test_an_unsaved_formula_outside_the_terms_stops_nothing():
    rows = ["=TODAY()"], HEADER, ["=C3", 1, "call", 100, 1], ["Total", "=SUM(B3:B3)"]
    with pytest.warns(UserWarning, match="cell A3 is a formula with no saved value"):
        assert hj.read_book(workbook(*rows)) == hj.Book({"row 3": CALL})


def test_a_merged_cell_holds_for_each_of_its_rows():
    rows = (
        HEADER,
        ["a", 1, "call", 100, 1, None, 130],
        [None, 2, "call", 100],
        ["c", 3, "call", 100, 1],
    )
    book = hj.read_book(workbook(*rows, merge=["A2:A3", "E2:E3", "G2:G3"]))
    assert book == hj.Book({"a": (1, KNOCK_OUT), "row 3": (2, KNOCK_OUT), "c": (3, CALL)})
    tall = workbook(*rows[:2], merge=[f"{x}2:{x}3" for x in "ABCDEFG"])
    assert hj.read_book(tall) == hj.Book({"a": KNOCK_OUT})


def test_a_cell_merged_across_terms_is_refused():
    with pytest.raises(ValueError, match="F2:G2 are merged across the columns 'lower', 'upper'"):
        hj.read_book(workbook(HEADER, ["a", 1, "call", 100, 1, 130], merge=["F2:G2"]))


def test_a_workbooks_own_numbers_do_not_set_the_mark_of_its_text():
    rows = [["lookback", "call", 1, fixed] for fixed in (101.5, "101,5; 102,5")]
    book = hj.read_book(workbook(["contract", "kind", "times", "fixed"], *rows))
    assert [x.fixed.tolist() for _, x in book.values()] == [[101.5], [101.5, 102.5]]


@pytest.mark.parametrize("missing", [None, np.nan, pd.NA])
def test_a_frames_trades_without_names_get_names(missing):
    terms = {"name": [missing, "NA", missing], "kind": "call", "strike": 100, "maturity": 1}
    assert list(hj.read_book(pd.DataFrame(terms))) == ["row 0", "NA", "row 2"]


def test_cells_that_are_lists(tmp_path):
    days, fixed = [datetime.date(2026, 5, 16), datetime.date(2027, 3, 4)], [101.123456789, 102.0]
    terms = {"contract": ["lookback"] * 2, "kind": ["call"] * 2, "times": [days] * 2}
    frame = pl.DataFrame(terms | {"fixed": [fixed, None]})
    frame.write_parquet(tmp_path / "book.parquet")
    wanted = [hj.Lookback("call", [0.2, 1], fixed=each) for each in (fixed, ())]
    indexed = frame.to_pandas().assign(times=[pd.DatetimeIndex(days)] * 2)
    for source in (frame, frame.to_pandas(), indexed, tmp_path / "book.parquet"):
        assert [x for _, x in hj.read_book(source, as_of=TODAY).values()] == wanted


def test_a_short_last_row_keeps_its_last_cell():
    book = read("kind,strike,maturity,upper,rebate\ncall,100,1\ncall,100,1,130\n")
    assert book == hj.Book({"line 2": CALL, "line 3": KNOCK_OUT})


def test_a_quoted_cell_may_have_line_breaks_and_commas():
    book = read('name,kind,strike,maturity\n"a, b, c,\nd, e",call,100,1\n,call,100,1\n')
    assert list(book) == ["a, b, c,\nd, e", "line 4"]


@pytest.mark.parametrize("second", ["b", '"b"', 'b"'])
def test_a_stray_quotation_mark_swallows_no_trade(second):
    with pytest.raises(ValueError, match="line 2 is not CSV: a quotation mark is not closed"):
        read(f'name,kind,strike,maturity\n"a,call,100,1\n{second},put,90,2\n')
