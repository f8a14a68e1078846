"""`hocjax risk`: how it reads and writes. test_risk.py checks its numbers."""

import csv
import io
import json
import sys
from pathlib import Path

import numpy as np
import pytest

import hocjax as hj
from hocjax._books import Risk
from hocjax._books.sensitivities import Sensitivities
from hocjax._cli import main

FIT = str(Path(__file__).parent / "data" / "fit_v2.json")
NAME = "Müller 看涨"
BOOK = f"name,kind,strike,maturity\n{NAME},call,100,1\n"


@pytest.fixture
def run(monkeypatch, tmp_path):
    """Run the command on a console with a legacy code page, with ones in place of its numbers."""

    def risk(fit, book, tol):
        ones = dict.fromkeys(Sensitivities._fields, np.ones(len(book)))
        vegas = np.ones(len(fit.quotes))
        return Risk(names=tuple(book), vegas=vegas, quotes=fit.quotes, _title="", **ones)

    def run(*flags, book=BOOK):
        (tmp_path / "book.csv").write_text(book, "utf-8")
        console = io.TextIOWrapper(io.BytesIO(), "cp1252")
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stdout", console)
            assert main(["risk", str(tmp_path / "book.csv"), "--model", FIT, *flags]) == 0
        return console.buffer.getvalue()

    monkeypatch.setattr(hj, "risk", risk)
    return run


def test_csv_and_json_are_utf_8_whatever_the_console(run):
    (row,) = csv.DictReader(run("--format", "csv").decode("utf-8").splitlines())
    assert row["name"] == NAME
    assert ",".join(row) == "name,value,error,delta,sticky_delta,gamma,theta,vega,rho,yield_rho"
    assert json.loads(run("--format", "json").decode("utf-8"))[0]["name"] == NAME


def test_the_table_suits_the_console_and_says_which_vega_it_has(run):
    table = run().decode("cp1252")
    assert "Müller \\u770b\\u6da8" in table
    assert "Vega is to a parallel shift of the quotes' implied volatilities" in table


def test_a_books_warning_is_one_line(run, capsys):
    run(book="contract,kind,strike,times\nasian,call,100,1m:1y:3m\n")
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("hocjax: warning: line 2, column 'times'") and "stop at 10m" in line


def test_a_brokers_positions_are_printed_as_they_were_read(run, capsys):
    book = "Symbol,Anzahl,Status\nXYZ   260619C00105000,-2,open\nABC,5,open\n"
    flags = "--columns", "quantity=Anzahl", "--ignore", "Status", "--underlying", "XYZ"
    assert "-200  American(kind='call', strike=105" in run(*flags, book=book).decode()
    assert run(*flags, "--format", "csv", book=book).startswith(b"name,value,")
    assert "passed over: 'Status'" in capsys.readouterr().err


def test_an_error_gives_its_remedy_as_flags(tmp_path, capsys):
    (tmp_path / "book.csv").write_text("kind,strike,maturity,My Status\ncall,1,1,x\n")
    assert main(["risk", str(tmp_path / "book.csv"), "--model", FIT]) == 2
    error = capsys.readouterr().err
    assert '--columns strike="My Status"' in error and '--ignore "My Status"' in error


def test_a_users_contract_comes_from_a_file(run, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import hocjax as hj\nclass Square(hj.Contract):\n    maturity: float\n"
        "    def payoff(self, spot): return spot**2\n"
    )
    flags = "--contracts", f"square={tmp_path / 'mine.py'}:Square", "--format", "json"
    assert len(json.loads(run(*flags, book="contract,maturity\nsquare,1\n"))) == 1
