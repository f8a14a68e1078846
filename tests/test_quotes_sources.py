"""The same quotes in each container and data frame, and the limit on what a file unpacks to."""

import bz2
import collections
import gzip
import io
import json
import lzma
import subprocess
import sys
import zipfile

import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from test_quotes_misreads import SAMPLES, assert_as_control, sample

import hocjax as hj

PLAIN = (SAMPLES / "control_plain.csv").read_bytes()


def zipped(**members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


def workbook(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


def typed():
    return pd.read_csv(io.BytesIO(PLAIN), parse_dates=["date", "expiry"])


def rows():
    return [list(typed()), *typed().to_numpy().tolist()]


def nested():
    def side(frame, kind):
        return frame[frame.type == kind][["strike", "bid", "ask"]].to_dict("records")

    expiries = [
        {"expiry": expiry, "calls": side(frame, "call"), "puts": side(frame, "put")}
        for expiry, frame in sample().groupby("expiry")
    ]
    head = {"date": "2026-03-04", "underlying": {"price": 100}, "bid": 99.9}
    return json.dumps(head | {"chain": expiries}).encode()


CONTAINERS = {
    "bzip2": lambda: bz2.compress(PLAIN),
    "xz": lambda: lzma.compress(PLAIN),
    "zip from a Mac": lambda: zipped(**{"a/q.csv": PLAIN, "__MACOSX/a/._q.csv": "", "README": ""}),
    "zipped workbook": lambda: zipped(q=workbook(notes=[["Hello"]], chain=[["A title"], *rows()])),
    "typed Parquet": lambda: typed().astype({"type": "category"}).to_parquet(),
    "JSON lines": lambda: gzip.compress(sample().to_json(orient="records", lines=True).encode()),
    "JSON by column": lambda: typed().to_json(date_format="iso").encode(),
    "JSON split": lambda: sample().to_json(orient="split").encode(),
    "nested JSON": nested,
}


@pytest.mark.parametrize("name", CONTAINERS)
def test_a_container(name):
    quotes = hj.read_quotes(io.BytesIO(CONTAINERS[name]()))
    assert_as_control(quotes)


def test_percent_cells_in_a_workbook():
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in (["Expiry", 0.9, 1.1], ["1Y", 1.5, 0.2]):
        book.active.append(row)
    for name in ("B1", "C1", "B2", "C2"):
        book.active[name].number_format = "0.0%"
    book.save(content)
    quotes = hj.read_quotes(io.BytesIO(content.getvalue()), spot=50, rate=0)
    assert [*quotes.strike, *quotes.implied_volatility] == pytest.approx([45, 55, 1.5, 0.2])


def test_a_polars_frame():
    assert_as_control(hj.read_quotes(pl.read_csv(PLAIN, try_parse_dates=True)))


def test_pairs_of_frames():
    frame = pd.read_csv(SAMPLES / "index_yfinance.csv", index_col=0)
    is_call = frame.contractSymbol.str[9] == "C"
    options = collections.namedtuple("Options", "calls puts underlying")
    chain = options(frame[is_call], frame[~is_call], {"regularMarketPrice": 100.0})
    bare = [side.drop(columns="type") for _, side in sample().groupby("type")]
    for pair in (chain, bare):
        quotes = hj.read_quotes(pair)
        assert quotes.spot == 100
        assert_as_control(quotes)


def test_a_path_in_the_home_folder(monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(SAMPLES))
    assert_as_control(hj.read_quotes("~/plain.zip"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: zipped(a=PLAIN, b=PLAIN), "must hold one table, but holds 'a', 'b'"),
        (lambda: workbook(a=rows(), b=rows()), "tables on the sheets 'a', 'b'"),
        (lambda: workbook(a=[["Hello"]]), "found no header on the sheets"),
        (lambda: zipped(**{"[Content_Types].xml": "<"}), "cannot be read as .xlsx"),
        (lambda: gzip.compress(PLAIN)[:200], "cannot be unpacked"),
        (lambda: typed().to_parquet()[:900], "Parquet, but cannot be read"),
        (lambda: b'[{"strike": 1', "JSON, but is damaged"),
        (lambda: b"[" * 10**5, "nested too deeply"),
        (lambda: b"\xd0\xcf\x11\xe0", "old .xls format"),
    ],
)
def test_a_bad_container_is_refused_with_its_cause(content, message):
    with pytest.raises(ValueError, match=message):
        hj.read_quotes(io.BytesIO(content()))


def test_a_missing_library_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    monkeypatch.delitem(sys.modules, "hocjax._quotes.source.workbook", raising=False)
    with pytest.raises(ImportError, match=r"needs openpyxl.*\[files\]"):
        hj.read_quotes(SAMPLES / "plain.xlsx")


# Caps the process at 400 MB more than it has after a first reading, and prints each refusal.
UNDER_A_CAP = """
import resource, sys
import hocjax as hj
hj.read_quotes(sys.argv[1])
with open("/proc/self/status") as status:
    used = next(int(line.split()[1]) for line in status if line.startswith("VmData")) * 1024
resource.setrlimit(resource.RLIMIT_DATA, (used + 400 * 10**6,) * 2)
for path in sys.argv[2:]:
    try:
        hj.read_quotes(path)
    except ValueError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it reads its own size as Linux reports it")
def test_what_a_file_unpacks_to_is_limited_under_a_cap_on_memory(tmp_path):
    """Each file is small, and would take 500 MB or more if it were unpacked whole."""
    megabyte = b"0" * 10**6
    (tmp_path / "a.gz").write_bytes(gzip.compress(megabyte) * 1000)
    with zipfile.ZipFile(tmp_path / "b.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("[Content_Types].xml", "")
        with archive.open("xl/sharedStrings.xml", "w") as member:
            member.writelines([megabyte] * 500)
    long_text = pa.DictionaryArray.from_arrays([0] * 10**5, ["call" + " x" * 10**4])
    table = pa.table({"strike": [100.0] * 10**5, "type": long_text})
    pq.write_table(table, tmp_path / "c.parquet", store_schema=False)
    far_right = [{"A": "strike", "B": "days", "C": "iv"}, *[{"A": 1, "XFD": 1}] * 5000]
    (tmp_path / "d.xlsx").write_bytes(workbook(wide=far_right))
    (tmp_path / "e.json.gz").write_bytes(gzip.compress(b'[{"k": 1}' + b",{}" * 10**7 + b"]"))
    (tmp_path / "f.csv.gz").write_bytes(gzip.compress(b"strike,days,iv\n" + b",,1" * 10**7))
    paths = sorted(tmp_path.iterdir())
    command = [sys.executable, "-c", UNDER_A_CAP, SAMPLES / "plain.parquet", *paths]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert ["the limit of" in line for line in done.stdout.splitlines()] == [True] * len(paths)
