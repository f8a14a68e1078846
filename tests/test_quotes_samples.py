"""A small file in each vendor's layout, against its right reading in expected.csv."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from checks import assert_allclose

import hocjax as hj

SAMPLES = Path(__file__).parent / "data" / "quotes"
EXPECTED = list(csv.DictReader((SAMPLES / "expected.csv").read_text("utf-8").splitlines()))


def rows(outcome):
    return [pytest.param(row, id=row["file"]) for row in EXPECTED if row["outcome"] == outcome]


@pytest.mark.parametrize("row", rows("read"))
def test_a_sample_is_read_rightly(row):
    quotes = hj.read_quotes(SAMPLES / row["file"], **json.loads(row["options"]))
    assert quotes.spot == pytest.approx(float(row["spot"]), rel=1e-4)
    assert (str(quotes.as_of), quotes.exercise) == (row["quote_date"], row["exercise"])
    assert len(set(quotes.maturity)) == int(row["expiries"])
    rate, dividend_yield, t = float(row["rate"]), float(row["dividend_yield"]), quotes.maturity
    assert_allclose(quotes.discount, np.exp(-rate * t), rtol=1e-4)
    assert_allclose(quotes.forward, quotes.spot * np.exp((rate - dividend_yield) * t), rtol=1e-4)
    for n in "123":
        maturity, strike, volatility = (float(row[k + n]) for k in ("maturity", "strike", "vol"))
        (i,) = np.flatnonzero((abs(t - maturity) < 1e-6) & (abs(quotes.strike / strike - 1) < 1e-5))
        assert quotes.implied_volatility[i] == pytest.approx(volatility, abs=2e-4)
    assert "forwards" not in quotes.origin


@pytest.mark.parametrize("row", rows("refuse"))
def test_a_sample_is_refused(row):
    with pytest.raises(ValueError, match=row["note"].removeprefix("must refuse: ")):
        hj.read_quotes(SAMPLES / row["file"], **json.loads(row["options"]))
