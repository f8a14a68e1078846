"""What a release offered stays: its names, arguments, defaults, members and flags."""

import inspect
import json
import pkgutil
from pathlib import Path

import pytest

import hocjax as hj
from hocjax._cli import main

RELEASES = {
    path.stem.removeprefix("interface_"): json.loads(path.read_text())
    for path in sorted(Path(__file__).parent.glob("data/interface_*.json"))
}


def every(part):
    return [(release, key) for release, offered in RELEASES.items() for key in offered[part]]


@pytest.mark.parametrize(("release", "name"), every("names"))
def test_a_released_name_takes_the_same_calls(release, name):
    value, released = pkgutil.resolve_name(name), RELEASES[release]["names"][name]
    for member in released.get("members", []):
        annotated = any(member in inspect.get_annotations(base) for base in value.__mro__)
        assert hasattr(value, member) or annotated
    if "arguments" not in released:
        return
    now = [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(value).parameters.values()
    ]
    by_position = [each for each in released["arguments"] if each[1] != "KEYWORD_ONLY"]
    assert now[: len(by_position)] == by_position
    assert all(each in now for each in released["arguments"])
    assert all(each in released["arguments"] or each[2] is not None for each in now)


@pytest.mark.parametrize(("release", "command"), every("flags"))
def test_released_flags_are_still_offered(release, command, capsys):
    assert main([command, "--help"]) == 0
    offered = capsys.readouterr().out.replace(",", " ").split()
    assert set(RELEASES[release]["flags"][command]) <= set(offered)


def test_released_results_unpack_as_they_did():
    problem = hj.Heston(0.04, 1.5, 0.04, 0.3, -0.9), hj.Market(100), hj.European("put", 100, 1)
    solves, implicit_steps, residual = hj.solve(*problem).stats
    assert (solves, implicit_steps) == (1, 28) and residual < 1e-12
    assert hj.greeks(*problem)._fields == (
        *("price", "delta", "gamma", "theta", "vega", "rho", "model"),
    )
    released = ["OK", "OUT_OF_BOUNDS", "SOLVE_FAILED", "BAD_MODEL", "BAD_INPUT"]
    assert [hj.Status[name] for name in [*released, "DRIFT_TOO_STRONG"]] == list(range(6))
