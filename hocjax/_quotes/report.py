"""Quotes described for a terminal and for a notebook."""

from html import escape

import numpy as np

from .._display.tables import in_a_notebook
from .._time.lengths import in_days
from .selection import Selection
from .table.dates import iso
from .terms.curves import ZeroRates

_MOST_EXPIRIES = 60
Rows = list[list[str]]


def headline(quotes: Selection) -> str:
    expiries = len(np.unique(quotes.maturity))
    return (
        f"{len(quotes):,} {quotes.exercise.capitalize()} quote{'s' * (len(quotes) != 1)}, "
        f"{expiries} expir{'y' if expiries == 1 else 'ies'}, spot {quotes.spot:.7g}"
        + (f", as of {quotes.as_of}" if quotes.as_of else "")
    )


def expiry_date(quotes: Selection, maturity: float) -> str | None:
    """None without a quote date, and for a maturity that counts hours from a time of day."""
    days = round(maturity * 365, 2)
    if quotes.as_of is None or days > 100_000 or ("time" in quotes.origin and days % 1):
        return None
    return iso(quotes.as_of.toordinal() + days)


def expiry_name(quotes: Selection, maturity: float) -> str:
    """An expiry, for a message: its date, or else its days from now."""
    return expiry_date(quotes, maturity) or in_days(round(maturity * 365, 2))


def quote_name(quotes: Selection, index: int) -> str:
    """A quote, for a message: "the 1250 put of 2011-02-18"."""
    kind, expiry = quotes.kind[index], expiry_name(quotes, quotes.maturity[index])
    return f"the {quotes.strike[index]:.7g} {kind} of {expiry}"


def printable(text: str) -> str:
    """Text that came from a file, with its control characters spelled out."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def _facts(quotes: Selection) -> Rows:
    values = {"spot": f"{quotes.spot:.7g}", "as_of": quotes.as_of, "exercise": quotes.exercise}
    if cash := quotes.market.dividends:
        values["dividends"] = f"{len(cash.times)}, worth {np.sum(cash.amounts):g} in all"
    origin = quotes.origin
    names = dict.fromkeys(["spot", "as_of", "time", *values, "rate", "dividend_yield", *origin])
    origin |= {name: f"{values[name]} ({origin[name]})" for name in values.keys() & origin}
    return [[n.replace("_", " "), origin[n]] for n in names if n in origin and n != "assumptions"]


def _left_out(quotes: Selection) -> Rows:
    total = sum(quotes.left_out.values())
    head = ["left out", f"{total:,} of {total + len(quotes):,}"]
    return [head, *([reason, f"{count:,}"] for reason, count in quotes.left_out.items())]


def _expiries(quotes: Selection) -> Rows:
    times, first, counts = np.unique(quotes.maturity, return_index=True, return_counts=True)
    rows = [["expiry", "years", "quotes", "forward", "discount", "rate", "yield"]]
    yields = ZeroRates.of(quotes.market.dividend_yield)
    for time, i, count in zip(times[:_MOST_EXPIRIES], first, counts, strict=False):
        forward, discount = quotes.forward[i], quotes.discount[i]
        rates = np.array([-np.log(discount), yields.integral(time)]) / time
        numbers = [f"{time:.4f}", f"{count:,}", f"{forward:#.6g}", f"{discount:.5f}"]
        rows.append([expiry_name(quotes, time), *numbers, *(f"{rate:z.2%}" for rate in rates)])
    if len(times) > _MOST_EXPIRIES:
        rows.append([f"{len(times) - _MOST_EXPIRIES:,} more", *[""] * 6])
    return rows


def _aligned(rows: Rows, align: str) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    aligns = "<" + align * (len(widths) - 1)
    return "\n".join("  ".join(map("{:{}{}}".format, row, aligns, widths)).rstrip() for row in rows)


def text(quotes: Selection) -> str:
    tables = [(_facts(quotes), "<"), (_left_out(quotes), ">"), (_expiries(quotes), ">")]
    head = quotes.origin.get("assumptions", "") + headline(quotes)
    return printable("\n\n".join([head, *(_aligned(*table) for table in tables)]))


def _html_table(rows: Rows, headed: bool) -> str:
    style = "" if headed else ' style="text-align:left"'
    lines = []
    for i, row in enumerate(rows):
        tag = "th" if headed and i == 0 else "td"
        lines.append(f"<tr>{''.join(f'<{tag}{style}>{escape(c)}</{tag}>' for c in row)}</tr>")
    return f"<table>{''.join(lines)}</table>"


def html(quotes: Selection) -> str:
    assumed = escape(quotes.origin.get("assumptions", "")).replace("\n", "<br>")
    return in_a_notebook(
        f"{assumed}<b>{escape(headline(quotes))}</b>{_html_table(_facts(quotes), False)}"
        f"{_html_table(_left_out(quotes), True)}{_html_table(_expiries(quotes), True)}"
    )
