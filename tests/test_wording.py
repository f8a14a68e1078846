"""How numbers and names appear in messages and tables."""

import numpy as np
import pytest
from reference import stated_fit

import hocjax as hj
from hocjax._display.tables import formatted

QUOTES = hj.Quotes(strike=100, maturity=[1 / 365, 2 / 365], implied_volatility=0.2, spot=100)


@pytest.mark.parametrize(
    ("build", "start"),
    [
        (lambda: hj.Asian("put", 100, [1], fixed=None), "Asian: fixed"),
        (lambda: hj.VarianceSwap(None, [0, 1]), "VarianceSwap: strike"),
        (lambda: hj.Cliquet([0, 1], local_floor=None, local_cap=1), "Cliquet: local_floor"),
        (lambda: hj.Market("100"), "Market: spot"),
    ],
)
def test_a_term_that_is_no_number_is_named_with_its_owner(build, start):
    with pytest.raises(ValueError, match=f"^{start} must be a real number"):
        build()


def test_a_table_spells_out_what_is_not_finite():
    assert formatted(np.array([np.nan, 12.345, -np.inf]), 3) == ["nan", "12.3", "-inf"]
    assert formatted(np.array([np.inf]), 3) == ["inf"]


def test_one_day_is_singular():
    assert [line.split()[:2] for line in str(QUOTES).splitlines()[-2:]] == [
        ["1", "day"],
        ["2", "days"],
    ]


def test_a_notebook_does_not_typeset_quotes_or_a_fit():
    fit = stated_fit(hj.Heston(0.04, 1, 0.04, 0.5, -0.3), QUOTES, message="from $1 to $2")
    for each in (QUOTES, fit):
        html = each._repr_html_()
        assert html.startswith('<div class="tex2jax_ignore mathjax_ignore">')
        assert html.index("</div>") == len(html) - len("</div>")
