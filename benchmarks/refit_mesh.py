"""Refit the mesh's constants, which are in hocjax/_pde/mesh/constants.py.

python benchmarks/refit_mesh.py [--draws N] [--rounds N] [NAME...]

It minimises the mean logarithm of the error over seeded problems, on grids half as fine as the
default, by trying each constant a little higher and lower. The constants are arguments of the
compiled stages, so nothing compiles again. Half of the problems are held out. Copy a new value
only if their score falls too, and then rerun accuracy.py and trust.py.
"""

import argparse

import numpy as np
from common import reference

# isort: split
import draws
from grids import scaled_default

import hocjax as hj
from hocjax._pde.mesh.constants import Constants
from hocjax._pricing.prices import price_of
from hocjax._pricing.problem import pose


def problems(count):
    """Each with its reference prices."""
    rng = np.random.default_rng(0)
    for seed in range(count):
        for _ in range(3):
            row = reference.draw_from_box(rng)
            puts, exact = reference.exact_smile(row)
            yield (reference.model_of(row), reference.market_of(row), puts), exact
        for contract, model in (
            ("European", "Garch"),
            ("European", "ThreeHalves"),
            ("American", "Heston"),
            ("Barrier", "Heston"),
        ):
            problem = draws.draw(seed, contract, model, False)
            yield problem[:3], draws.reference(problem)[0]


def score(cases, constants):
    """The geometric mean of the errors, each raised by 1e-5 so that lucky zeros do not count."""
    errors = []
    for problem, exact in cases:
        posed = pose(*problem, scaled_default(problem, 0.5))
        try:
            prices = price_of(posed, constants=constants)
        except RuntimeError:
            prices = exact + 1
        errors.append(np.max(np.abs(prices - exact)))
    return np.exp(np.mean(np.log(np.array(errors) + 1e-5)))


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("names", nargs="*", default=Constants._fields, metavar="NAME")
    parser.add_argument("--draws", type=int, default=40)
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    cases = list(problems(args.draws))
    fitted, held_out = cases[: len(cases) // 2], cases[len(cases) // 2 :]
    best, least = Constants(), score(fitted, Constants())
    print(f"hocjax {hj.__version__}: {least:.3g} fitted, {score(held_out, best):.3g} held out")
    for factor in 1.3 ** (0.5 ** np.arange(args.rounds)):
        for name in args.names:
            for change in (factor, 1 / factor):
                trial = best._replace(**{name: float(f"{getattr(best, name) * change:.3g}")})
                if (found := score(fitted, trial)) < 0.995 * least:
                    best, least = trial, found
                    break
        print(
            f"Steps of {factor:.2f}: {least:.3g} fitted, {score(held_out, best):.3g} held out",
            flush=True,
        )
    for name, old, new in zip(best._fields, Constants(), best, strict=True):
        if new != old:
            print(f"{name}: {old} -> {new}")


if __name__ == "__main__":
    main()
