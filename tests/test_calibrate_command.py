import importlib.resources
import json
from pathlib import Path

import pytest

import hocjax as hj
from hocjax._calibration import search
from hocjax._cli import main

DAX = str(importlib.resources.files("hocjax") / "data/dax_2002.csv")
QUICK = ["--method", "fourier"]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_from_quotes_to_a_picture_and_a_saved_fit(tmp_path, capsys):
    assert main(["calibrate", DAX, *QUICK, "--save", "fit.json", "--plot", "fit.png"]) == 0
    printed = capsys.readouterr().out
    assert "left out" in printed and "converged, rmse 1.321" in printed
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")
    fit = hj.load_fit("fit.json")
    assert fit.model.kappa == pytest.approx(15.5619, rel=2e-3)

    again = ["--model", "fit.json", "--fixed", "kappa,rho", "--rho", "-0.6", "--bounds", "xi=1:2"]
    assert main(["calibrate", DAX, *QUICK, *again, "--save", "fit.json"]) == 0
    second = hj.load_fit("fit.json")
    assert (second.model.kappa, second.model.rho) == (fit.model.kappa, -0.6)
    assert second.on_bound == ("xi",)


def test_a_fit_that_did_not_converge_is_saved_and_fails(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(search, "MOST_STEPS", 1)
    assert main(["calibrate", DAX, *QUICK, "--save", "fit.json"]) == 1
    assert "did not converge" in capsys.readouterr().err
    assert json.loads((tmp_path / "fit.json").read_text())["fit"]["converged"] is False


def test_a_fit_whose_error_is_absurd_says_so_and_fails(tmp_path, capsys):
    rows = [f"{k},{t},{10 + 60 * (k % 2)}%" for k in range(95, 105) for t in (0.5, 1)]
    (tmp_path / "saw.csv").write_text("\n".join(["strike,years,iv", *rows]))
    assert main(["calibrate", "saw.csv", *QUICK, "--spot", "100", "--rate", "0"]) == 1
    printed = capsys.readouterr()
    assert "NOT converged" in printed.out and "The error is absurd" in printed.err


def test_dates_and_dividends_reach_the_fit(tmp_path, monkeypatch, capsys):
    def stop(start, quotes, **_):
        seen.extend([start, quotes])
        raise KeyboardInterrupt

    seen = []
    monkeypatch.setattr(hj, "calibrate", stop)
    (tmp_path / "q.csv").write_text("date,spot,rate,strike,iv\n2026-03-04,100,0,90,20%\n")
    flags = "--expiry 6m --dividends 2026-03-04:1,2026-03-20:2,3m:3 --theta 0.04,2026-05-16:0.09"
    main(["calibrate", "q.csv", *flags.split()])
    start, quotes = seen
    assert quotes.market.dividends == hj.Dividends([16 / 365, 0.25], [2, 3])
    assert (quotes.maturity[0], quotes.forward[0], start.theta.times[0]) == (0.5, 95, 0.2)
    assert "ignored as dated today or earlier: 2026-03-04" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.csv"], "missing.csv"),
        ([DAX, "--save", "no/fit.json"], "no/fit.json: No such file"),
        ([DAX, "--save", "."], "Not a regular file"),
        ([DAX, "--plot", "no/fit.png"], "no/fit.png: No such file"),
        ([DAX, "--plot", "fit.doc"], "must end in .png"),
        (["dates.csv", "--save", "./dates.csv"], "same file as the quotes"),
        ([DAX, "--save", "a.png", "--plot", "a.png"], "same file as --save"),
        ([DAX, "--model", "sabr"], "--model must be heston"),
        ([DAX, "--fixed", "kappa"], "give --kappa"),
        ([DAX, "--bounds", "kappa=3"], "NAME=LOW:HIGH"),
        ([DAX, "--rho", "3"], "rho must be between"),
        ([DAX, "--columns", "strike"], "FIELD=HEADER"),
        ([DAX, "--sheet", "a"], "--sheet is for an Excel workbook"),
        ([DAX, "--underlying", "SPX"], "no underlying 'SPX'"),
        ([DAX, *QUICK, "--dividends", "1m:5"], '--method "fourier" has no cash dividends'),
        (["dates.csv", "--as-of", "2026-01-02"], '--date-order "dmy"'),
    ],
)
def test_bad_input_is_one_line_before_any_fit(tmp_path, monkeypatch, capsys, arguments, message):
    (tmp_path / "dates.csv").write_text("spot,rate,strike,expiry,iv\n100,0.03,90,03/04/2026,20%\n")
    monkeypatch.setattr(search.Objective, "evaluate", lambda *_: pytest.fail("the fit began"))
    assert main(["calibrate", *arguments]) != 0
    error = capsys.readouterr().err
    assert message in error and error.count("\n") == 1


def test_leverage_only_holds_a_saved_fits_parameters(monkeypatch, capsys):
    def stop(model, quotes, mixing):
        seen.append(model)
        raise KeyboardInterrupt

    seen, path = [], str(Path(__file__).parent / "data" / "fit_v2_fitted_leverage.json")
    monkeypatch.setattr(hj, "calibrate", pytest.fail)
    monkeypatch.setattr(hj, "calibrate_leverage", stop)
    command, saved = ["calibrate", DAX, "--leverage-only", "--model", path], hj.load_fit(path)
    main(command)
    main([*command, "--v0", "0.09"])
    assert seen[0].model == saved.model
    assert seen[1] == saved.model.model._with_parameters(v0=0.09)
    for flags, message in [
        (command[:3], "give --model FILE"),
        ([*command, "--fixed", "xi"], "--fixed is for fitting parameters"),
        ([*command, "--mixing", "0.5"], "mixed already"),
    ]:
        assert main(flags) == 2 and message in capsys.readouterr().err
