"""Pickles that are older than one of their class's fields."""

import dataclasses
import pickle

import jax
import pytest

import hocjax as hj


class Note(hj.Contract):
    maturity: float
    label: str = "note"
    cap: float | None = None
    amounts: list[float] = dataclasses.field(default_factory=lambda: [1, 2])
    schedules = ("amounts",)

    def payoff(self, spot):
        return spot


AUTOCALLABLE = hj.Autocallable(
    [1, 2], trigger=100, coupon=2, coupon_barrier=80, protection=60, strike=100
)


@pytest.mark.parametrize(
    ("noun", "newer"),
    [(AUTOCALLABLE, ["knocked_in", "missed"]), (Note(1), ["label", "cap", "amounts"])],
)
def test_a_field_that_a_pickle_lacks_takes_its_default(noun, newer):
    old = object.__new__(type(noun))
    vars(old).update({name: x for name, x in vars(noun).items() if name not in newer})
    loaded = pickle.loads(pickle.dumps(old))
    assert loaded == noun
    assert [*map(type, jax.tree.leaves(loaded))] == [*map(type, jax.tree.leaves(noun))]


def test_a_solution_can_be_read_again_after_pickling():
    put = hj.European("put", 100, 1)
    solution = hj.solve(hj.Heston(0.04, 1.5, 0.05, 0.4, -0.7), hj.Market(100, 0.04), put)
    assert pickle.loads(pickle.dumps(solution)).value(103, 0.05) == solution.value(103, 0.05)
