"""What one row's symbol and labels say: which option or share it is, and on what underlying."""

import re
from collections.abc import Collection

from ..._quotes.layout import symbols
from ..._quotes.layout.headers import SIDES, WORDS
from ..._quotes.layout.underlyings import NOT_ROOTS, style_of, underlying_key, us_index
from ..._quotes.table import dates, numbers
from ..._quotes.table.column import is_missing, quoted, squashed
from .columns import Layout
from .headers import SPELLINGS, says
from .lists import signed

_SYMBOLS = SPELLINGS["symbols"]
_FORMS = [*symbols.forms_of(SPELLINGS["spelled"]), *symbols.FORMS]
_STYLES = {word: style for style in ("european", "american") for word in WORDS[style]}


class Position:
    """One row. `read` fills `terms` with what its symbol and its labels state or imply."""

    def __init__(self, layout: Layout, row: int) -> None:
        self.layout, self.row = layout, row
        self.terms: dict[str, str] = {}  # spelled as flags are
        self.settled: set[str] = set()  # the columns whose cells `terms` replaces
        self.assumed: list[str] = []  # for the summary

        self.symbol = self._cell("symbol")
        labels = (column.cells[row] for column in layout.labels)
        self.labels = [label for label in labels if not is_missing(label) or label[:1] == "#"]
        texts = (" ".join(text.split()) for text in (self.symbol, self._cell("description")))
        self.option = next(filter(None, (symbols.parse(x, _FORMS) for x in texts if x)), None)
        self.is_ticker = re.fullmatch(_SYMBOLS["ticker"], self.symbol) is not None
        # A broker may give a share a strike of 0.
        terms = (self._cell(name) for name in ("contract", "strike", "expiry", "maturity"))
        self.has_terms = any(cell and numbers.number(cell, ".") != 0 for cell in terms)
        if squashed(kind := self._cell("kind")) in SIDES or says("labels", "share", kind):
            self.labels.append(kind)
            self.settled.add("kind")

    def _cell(self, name: str) -> str:
        return self.layout.cell(name, self.row)

    def _is_labelled(self, what: str) -> bool:
        return any(says("labels", what, label) for label in self.labels)

    def _error(self, fault: str) -> ValueError:
        return ValueError(f"{self.layout.place(self.row)}: {fault}")

    @property
    def is_no_position(self) -> bool:
        """Whether it is cash, a total, or a heading among the positions."""
        columns = self.layout.columns
        if "symbol" not in columns or self.option or self.has_terms:
            return False
        looks_listed = self.is_ticker and self.symbol.isupper()
        if self._is_labelled("cash") or re.fullmatch(_SYMBOLS["cash"], self.symbol):
            return not (looks_listed and self._is_labelled("share"))  # CASH is a ticker too
        has_errors = any(columns[x].cells[self.row][:1] == "#" for x in ("symbol", "quantity"))
        has_quantity = numbers.is_number(signed(self._cell("quantity")))
        return not (looks_listed or self.labels or has_errors or has_quantity)

    @property
    def _is_adjusted(self) -> bool:
        """After a corporate action, the root of the changed contracts ends in a digit."""
        return bool(self.option and re.fullmatch(r"[A-Z./]+\d", self.option.root))

    @property
    def underlying(self) -> str:
        """Its name, or "" if the row gives none."""
        if stated := self._cell("underlying"):
            return stated
        if self.option:
            return self.option.root[:-1] if self._is_adjusted else self.option.root
        if self.is_ticker:
            return self.symbol.upper()
        word = re.match(_SYMBOLS["first_word"], self.symbol.upper())
        return word[1] if word and word[1] not in NOT_ROOTS else ""

    @property
    def _exchange(self) -> str:
        """The one that its symbol names, or "" if it names none."""
        found = re.search(_SYMBOLS["exchange"], self.symbol.upper())
        return found[1] if found else ""

    @property
    def _listing(self) -> tuple[str, str]:
        """The name that it is listed under, and its market if the symbol's form shows that."""
        return (self.option.root, self.option.market) if self.option else (self.underlying, "")

    def _state(self, name: str, value: str) -> None:
        if self.terms.setdefault(name, value) != value:
            raise self._error(f"its {name} is given as both {self.terms[name]} and {value}")

    def _read_option(self, option: symbols.Symbol) -> None:
        """Take the symbol's terms. The columns may repeat them, but must not contradict them."""
        symbol = quoted(self.symbol or self._cell("description"))
        if self._is_adjusted:
            raise self._error(
                f"{symbol} was adjusted for a corporate action, so its symbol does not say what it "
                "delivers. Write its terms in columns, with no symbol"
            )
        if re.fullmatch(_SYMBOLS["futures_exchanges"], self._exchange):
            raise self._error(f"{symbol} is an option on a future, which a book cannot hold")
        self._state("kind", "call" if option.side > 0 else "put")
        self.terms |= {"strike": repr(option.strike), "maturity": dates.iso(option.expiry)}
        for name in filter(self._cell, ("strike", "expiry", "maturity", "underlying")):
            cell = self._cell(name)
            if name == "strike":
                agrees = option.strike in (numbers.number(cell, mark) for mark in ".,")
            elif name == "underlying":  # elsewhere, a root need not resemble its underlying
                agrees = option.market != "us" or underlying_key(cell) == underlying_key(
                    option.root
                )
            else:
                agrees = option.expiry in (dates.day(cell, order) for order in dates.ORDERS)
            if not agrees:
                where = self.layout.columns[name].at(self.row)
                raise ValueError(f"{where} contradicts the symbol {symbol}")
        self.settled |= {"strike", "expiry", "maturity"}

    def _read_label(self, label: str, contracts: Collection[str]) -> None:
        word = squashed(label)
        if word in SIDES:
            self._state("kind", "call" if SIDES[word] > 0 else "put")
            if word in WORDS["european_kinds"] and not self._cell("contract"):
                self._state("contract", "european")
        elif contract := next((x for x in contracts if squashed(x) == word), _STYLES.get(word)):
            self._state("contract", contract)
        elif says("labels", "share", label):
            if not (self.option or self.has_terms):  # "Equity" may be an option's asset class
                self._state("contract", "share")
        elif not says("labels", "option", label):
            raise self._error(
                f"{quoted(label)} is no kind of option or share that a book can hold. Remove the "
                "row, or if that column says something else, pass it over with ignore=..."
            )

    def _infer_contract(self) -> None:
        if re.fullmatch(_SYMBOLS["flex"], self.symbol.upper()):
            raise self._error(
                f"{quoted(self.symbol)} is a FLEX option, which may be American or European. Say "
                "which in a column style"
            )
        if self.option or (self.symbol and self.has_terms):
            style = style_of(*self._listing)
            self.terms["contract"] = style or "european"
            why = "as is usual for that name" if style else "as nothing states their style"
            taken = self.terms["contract"].title()
            self.assumed.append(f"Options on {self._listing[0]} are taken as {taken}, {why}")
        elif self.is_ticker and "kind" not in self.terms and not self._is_labelled("option"):
            self.terms["contract"] = "share"
        elif self.symbol:
            raise self._error(
                f"the symbol {quoted(self.symbol)} gives no option's terms, and is no share's. Add "
                "columns for its kind, strike and expiry, or remove the row"
            )
        elif not self.layout.is_ours and "contract" not in self.layout.columns:
            self.assumed.append("Options are taken as European, as nothing states their style")

    @property
    def _is_listed_in_the_us(self) -> bool:
        if self._exchange and not re.fullmatch(_SYMBOLS["us_exchanges"], self._exchange):
            return False
        name, market = self._listing
        is_a_share = (
            re.fullmatch(_SYMBOLS["us_share"], name) and style_of(name, market) == "american"
        )
        is_in_dollars = squashed(self._cell("currency")) in ("", "usd")
        return bool(is_in_dollars and (market == "us" or us_index(name) or is_a_share))

    def _infer_multiplier(self, states_its_contract: bool) -> None:
        """Listed options are counted in contracts, and anything else in units of the underlying."""
        quantity = self.layout.columns.get("quantity")
        says_contracts = quantity and squashed(quantity.name).endswith("contracts")
        is_a_brokers = self._is_labelled("option") and not states_its_contract
        if self.option or says_contracts or is_a_brokers:
            is_usual = not re.fullmatch(_SYMBOLS["other_sizes"], self._listing[0])
            if is_usual and self._is_listed_in_the_us:
                self.terms["multiplier"] = "100"
                self.assumed.append("A contract is taken to be on 100 units, as is usual in the US")
                return
        elif "multiplier" not in self.layout.columns and (
            states_its_contract or not (self.symbol and self._is_listed_in_the_us)
        ):
            if not self.layout.is_ours:
                self.assumed.append("Quantities are taken to be units of the underlying, not lots")
            return
        raise self._error(
            "nothing says how many units of the underlying one of these options is on. Give that "
            "in a column multiplier, with 1 if the quantity counts units"
        )

    def read(self, contracts: Collection[str]) -> None:
        if "symbol" in self.layout.columns:
            self.settled.add("underlying")  # the rows on any other have been left out
        if self.option:
            self._read_option(self.option)
        for label in self.labels:
            self._read_label(label, contracts)
        states_its_contract = bool(self._cell("contract") or "contract" in self.terms)
        if not states_its_contract:
            self._infer_contract()
        if self.terms.get("contract", squashed(self._cell("contract"))) != "share":
            if not self._cell("multiplier"):
                self._infer_multiplier(states_its_contract)
        elif not self.has_terms:
            self.settled.add("strike")
