"""The fit of one expiry's piece of the leverage, by regularised Gauss–Newton.

It minimises Σ (residual / noise)² plus a smoothness penalty, the `Prior`, over ln L at the knots. A
quote's noise comes from its bid–ask spread. The noise is increased by the residuals that remain, so
an expiry whose quotes cannot be matched gets a smoother leverage.
"""

import copy
from typing import NamedTuple, Self

import numpy as np

from ..._quotes import Quotes
from ..._quotes.report import expiry_name
from ..loss import (
    Options,
    at_the_money,
    continued_volatility,
    intrinsic,
    spreads,
    target_volatility,
)
from .knots import KNOTS, LeverageRow, spacing
from .march import ExpiryMarch

_LEAST_NOISE = 2e-4  # in volatility
_IGNORED = 8e-4  # an rms residual well below this adds nothing to the noise
_NOISY = 0.1  # above that, this share of the mean squared residual is added to noise²
# The prior's standard deviations: of the second and third differences of ln L across the knots, and
# of the change from the previous expiry in its level and in its first differences.
_SECOND, _THIRD, _LEVEL, _SHAPE = 0.15, 0.08, 0.5, 0.15
# Gauss–Newton: the longest step in ln L, the step that counts as converged, and the most steps.
_LONGEST_STEP, _SETTLED, _MOST_STEPS = 0.8, 0.01, 25


class Smile:
    """The quotes of one expiry, and its row of the leverage's table, with `spots` entries.

    The row reaches `reach` times as far from the forward as the quotes do.
    """

    def __init__(
        self, quotes: Quotes, options: Options, indices: np.ndarray, spots: int, reach: float
    ) -> None:
        self.indices, self.options = indices, options.take(indices)._replace(market=None)
        self.maturity, self.strikes = float(quotes.maturity[indices[0]]), quotes.strike[indices]
        self.name = expiry_name(quotes, self.maturity)
        self.target = target_volatility(quotes.implied_volatility[indices], self.options)
        self.noise = np.fmax(spreads(quotes)[indices] / 12**0.5, _LEAST_NOISE)
        self.forward = quotes.forward[indices[0]]

        # The spots span the quotes, and are closest near the forward.
        deviation = at_the_money(quotes)[indices[0]] * self.maturity**0.5
        distances = reach * np.log(self.strikes / self.forward) / deviation
        ends = np.arcsinh(np.array([min(distances.min(), -1), max(distances.max(), 1)]) / 1.5)
        self.row = LeverageRow.on(
            self.forward
            * np.exp(1.5 * deviation * np.sinh(ends[0] + np.ptp(ends) * spacing(spots)))
        )

    def on_forward(self, forward: float, options: Options) -> Self:
        """A copy for a moved spot, with this forward. `options` covers all the expiries."""
        moved = copy.copy(self)
        moved.forward, moved.options = forward, options.take(self.indices)._replace(market=None)
        return moved

    def guess(self, volatility: float) -> np.ndarray:
        """A first guess of ln L at the knots, if the model's own smile is flat at `volatility`."""
        line = np.polyfit(
            np.log(self.strikes / self.forward),
            np.log(self.target),
            int(len(set(self.strikes)) > 1),
        )
        spots = np.clip(self.row.knots, self.strikes.min(), self.strikes.max())
        return np.polyval(line, np.log(spots / self.forward)) - np.log(volatility)

    def volatilities(self, puts: np.ndarray, stack: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The quotes' model volatilities and their Jacobian.

        `puts` holds the payoffs, and `stack` the march's weights at the expiry and their tangents.
        """
        values = puts @ stack.sum(axis=-1).T / self.forward
        time_value = values[:, 0] - intrinsic(self.options, "put")
        volatility, vega = continued_volatility(time_value, self.options, np)
        return volatility, values[:, 1:] / vega[:, None]

    def precisions(self, misfits: np.ndarray) -> np.ndarray:
        """The least-squares weights, 1 / noise², given the residuals that remain."""
        left = np.average(misfits**2, weights=self.noise**-2)
        return 1 / (self.noise**2 + _NOISY * left**2 / (left + _IGNORED**2))

    def scale_slope(self, misfits: np.ndarray) -> np.ndarray:
        """The gradient of ln(weighted rms residual), through which residuals set `precisions`."""
        pulls = misfits / self.noise**2
        return pulls / (pulls @ misfits)


class Prior(NamedTuple):
    """The smoothness penalty |own @ logs − earlier @ previous|².

    `logs` is ln L at this expiry's knots, and `previous` at the previous expiry's. For the first
    expiry `previous` is the initial guess, to which the fit is tied more loosely.
    """

    own: np.ndarray
    earlier: np.ndarray

    @classmethod
    def of(cls, knots: np.ndarray, before: LeverageRow | None) -> "Prior":
        """`before` is the previous expiry's row, or None for the first expiry."""
        same = np.eye(KNOTS)
        smooth = np.concatenate([np.diff(same, 2, 0) / _SECOND, np.diff(same, 3, 0) / _THIRD])
        change = np.concatenate([same / (_LEVEL * KNOTS**0.5), np.diff(same, 1, 0) / _SHAPE])
        carried = same if before is None else before.basis(knots).T
        change /= 3 if before is None else 1
        return cls(np.concatenate([smooth, change]), np.concatenate([0 * smooth, change @ carried]))


class Piece(NamedTuple):
    logs: np.ndarray  # ln L at the knots
    weights: np.ndarray  # of the march, at the expiry
    volatility: np.ndarray  # on the fit's own mesh
    has_settled: bool


def fit_piece(
    smile: Smile,
    march: ExpiryMarch,
    weights: np.ndarray,
    prior: tuple[np.ndarray, np.ndarray],
    logs: np.ndarray,
    ratio: np.ndarray,
) -> Piece:
    """Fit one expiry, from the march's `weights` at the previous one and the guess `logs`.

    Args:
        prior: A matrix and a vector: the penalty is |matrix @ logs − vector|².
        ratio: Multiplies each volatility on this mesh before it is compared with its quote.
    """
    (matrix, vector), puts = prior, march.puts(smile.strikes)

    def cost(logs: np.ndarray, misfits: np.ndarray, each: np.ndarray) -> float:
        return np.sum(each * misfits**2) + np.sum((matrix @ logs - vector) ** 2)

    best, step, least, each = None, np.zeros(KNOTS), np.inf, np.ones_like(ratio)
    for _ in range(_MOST_STEPS):
        stack = march.crossed(weights, logs + step)
        volatility, jacobian = smile.volatilities(puts, stack)
        misfits = ratio * volatility - smile.target
        if not cost(logs + step, misfits, each) <= least:  # also true of NaN, from a failed solve
            step = step / 3
            if best is None or np.abs(step).max() < _SETTLED / 10:
                break
            continue
        logs, best = logs + step, Piece(logs + step, stack[0], volatility, False)
        slopes, left = ratio[:, None] * jacobian, misfits
        for _ in range(12):  # reweight by the residuals that the step is predicted to leave
            each = smile.precisions(left)
            roots = np.sqrt(each)
            rows = np.concatenate([roots[:, None] * slopes, matrix])
            step = np.linalg.lstsq(rows, np.append(-roots * misfits, vector - matrix @ logs))[0]
            step *= min(1, _LONGEST_STEP / max(np.abs(step).max(), 1e-300))
            left = misfits + slopes @ step
        if np.abs(step).max() < _SETTLED:  # converged: apply this last step to first order
            moved = stack[0] + np.tensordot(step, stack[1:], 1)
            return Piece(logs + step, moved, volatility + jacobian @ step, True)
        least = cost(logs, misfits, each)
    if best is None:
        raise RuntimeError(
            f"no leverage can be fitted for the expiry of {smile.name}: the solve failed. "
            "Check the model's parameters, or lower the mixing"
        )
    return best._replace(has_settled=bool(np.abs(step).max() < _SETTLED))
