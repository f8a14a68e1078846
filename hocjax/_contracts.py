"""What is priced. A contract knows no grid: it describes itself as a sum of claims."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from ._claim import Claim, Line
from ._noun import (
    Noun,
    Number,
    Rule,
    broadcast_shape,
    increasing,
    nonnegative,
    positive,
    require_sequence,
    schedule,
    show,
)


class Contract(Noun):
    if TYPE_CHECKING:  # every contract has a maturity, and most have a kind

        def __getattr__(self, name: str) -> Number: ...

    def _unit(self) -> Number:
        """The level in which the claims measure the spot."""
        raise NotImplementedError

    def _size(self) -> Number:
        """The money that one unit of the claims' value stands for."""
        return self._unit()

    def _claims(self) -> list[Claim]:
        """The claims whose values add up to the price."""
        raise NotImplementedError

    def _require_single(self) -> None:
        """Raise if an array that cannot broadcast has an axis too many."""

    def _arrays(self) -> dict[str, Number]:
        """The fields that broadcast against each other and the spot, by name."""
        names = (name for name in self._names() if name not in self._static)
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def _check_structure(self) -> None:
        broadcast_shape(**self._arrays())


class _Struck(Contract):
    kind: str
    strike: Number

    _static = ("kind",)

    def _check_structure(self) -> None:
        if not isinstance(self.kind, str) or self.kind not in ("call", "put"):
            raise ValueError(
                f'{type(self).__name__}: kind must be "call" or "put", got {self.kind!r}'
            )
        super()._check_structure()

    def _rules(self) -> Iterator[Rule]:
        yield positive("strike", self.strike)

    def _unit(self) -> Number:
        return self.strike

    def _lines(self) -> tuple[Line, Line]:
        """The payoff below and above the strike."""
        return (Line(), Line(-1.0, 1.0)) if self.kind == "call" else (Line(1.0, -1.0), Line())


class _Expiring(_Struck):
    maturity: Number

    def _rules(self) -> Iterator[Rule]:
        yield from super()._rules()
        yield nonnegative("maturity", self.maturity)

    def _claims(self) -> list[Claim]:
        return [Claim(self.maturity, *self._lines())]


class European(_Expiring):
    """A call or put, exercised at `maturity` (in years)."""


class Digital(_Expiring):
    """Pays 1 at `maturity` if the spot is above (call) or below (put) the strike."""

    def _size(self) -> Number:
        return 1.0

    def _lines(self) -> tuple[Line, Line]:
        return (Line(), Line(1.0)) if self.kind == "call" else (Line(1.0), Line())


class American(_Expiring):
    """A call or put that may be exercised at any time up to `maturity`."""

    def _claims(self) -> list[Claim]:
        return [Claim(self.maturity, *self._lines(), american=True)]


class Bermudan(_Struck):
    """A call or put that may be exercised at `exercise_times`. The last is the maturity."""

    exercise_times: Number

    @property
    def maturity(self) -> Number:
        return self.exercise_times[..., -1]

    def _arrays(self) -> dict[str, Number]:
        return {"strike": self.strike}

    def _require_single(self) -> None:
        if self.exercise_times.ndim != 1:
            raise ValueError(
                "Bermudan: exercise_times must be one list of times, got shape "
                f"{self.exercise_times.shape}. For several schedules use jax.vmap"
            )

    def _check_structure(self) -> None:
        require_sequence("Bermudan: exercise_times", self.exercise_times)
        if not self.exercise_times.shape[-1]:
            raise ValueError("Bermudan: exercise_times must have at least one entry, got none")
        super()._check_structure()

    def _rules(self) -> Iterator[Rule]:
        yield from super()._rules()
        yield schedule(nonnegative("exercise_times", self.exercise_times))
        yield increasing("exercise_times", self.exercise_times)

    def _claims(self) -> list[Claim]:
        return [Claim(self.maturity, *self._lines(), exercise_times=self.exercise_times[:-1])]


def _require_barrier(contract: "Barrier | NoTouch") -> None:
    if contract.lower is None and contract.upper is None:
        raise ValueError(f"{type(contract).__name__}: give lower, upper or both; got neither")


def _barrier_rules(lower: Number, upper: Number) -> Iterator[Rule]:
    if lower is not None:
        yield positive("lower", lower)
    if upper is not None:
        yield positive("upper", upper)
    if lower is not None and upper is not None:
        yield Rule("lower", lower, lower < upper, f"below upper ({show(upper)})", other=upper)


def _between(contract: "Barrier | NoTouch", claim: Claim, rebate: Number) -> Claim:
    lower, upper = (
        None if level is None else level / contract._unit()
        for level in (contract.lower, contract.upper)
    )
    return claim.replace(lower=lower, upper=upper, rebate=rebate)


class Barrier(Contract):
    """A `European` or `Digital` that is knocked out, or in, when the spot touches a barrier.

    Barriers are watched continuously. The rebate is paid at the hit (`knock="out"`), or at
    maturity if there was none (`knock="in"`).
    """

    option: European | Digital
    lower: Number = None
    upper: Number = None
    knock: str = "out"
    rebate: Number = 0.0

    _static = ("knock",)
    _optional = ("lower", "upper")

    @property
    def maturity(self) -> Number:
        return self.option.maturity

    def _nouns_for(self, name: str) -> tuple[type, ...]:
        return (object,) if name == "option" else ()

    def _arrays(self) -> dict[str, Number]:
        own = super()._arrays()
        return own.pop("option")._arrays() | own

    def _check_structure(self) -> None:
        if not isinstance(self.option, European | Digital):
            raise ValueError(
                f"Barrier: option must be a European or a Digital, got {self.option!r}"
            )
        if not isinstance(self.knock, str) or self.knock not in ("out", "in"):
            raise ValueError(f'Barrier: knock must be "out" or "in", got {self.knock!r}')
        _require_barrier(self)
        super()._check_structure()

    def _rules(self) -> Iterator[Rule]:
        yield from self.option._rules()
        yield from _barrier_rules(self.lower, self.upper)
        yield nonnegative("rebate", self.rebate)

    def _unit(self) -> Number:
        return self.option._unit()

    def _size(self) -> Number:
        return self.option._size()

    def _claims(self) -> list[Claim]:
        (plain,), rebate = self.option._claims(), self.rebate / self._size()
        if self.knock == "out":
            return [_between(self, plain, rebate)]
        # Own the option. Unless a barrier is touched, give it back at maturity for the rebate.
        below, above = (Line(rebate - cash, -shares) for cash, shares in self.option._lines())
        return [plain, _between(self, Claim(self.maturity, below, above), 0.0)]


class NoTouch(Contract):
    """Pays 1 at `maturity` if the spot has touched no barrier."""

    maturity: Number
    lower: Number = None
    upper: Number = None

    _optional = ("lower", "upper")

    def _check_structure(self) -> None:
        _require_barrier(self)
        super()._check_structure()

    def _rules(self) -> Iterator[Rule]:
        yield nonnegative("maturity", self.maturity)
        yield from _barrier_rules(self.lower, self.upper)

    def _unit(self) -> Number:
        if self.lower is None or self.upper is None:
            return self.upper if self.lower is None else self.lower
        return self.lower**0.5 * self.upper**0.5

    def _size(self) -> Number:
        return 1.0

    def _claims(self) -> list[Claim]:
        return [_between(self, Claim(self.maturity, Line(1.0), Line(1.0)), 0.0)]
