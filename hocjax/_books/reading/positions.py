"""Which rows of a table are the book's positions: those on its underlyings, and each only once."""

import dataclasses
from collections.abc import Collection, Sequence
from typing import NamedTuple

from ..._display.tables import on_one_line
from ..._quotes.layout.underlyings import underlying_key
from ..._quotes.table.column import listed, quoted, squashed
from .columns import Layout
from .headers import says
from .symbols import Position


class Positions(NamedTuple):
    layout: Layout  # without the cells that a row's `terms` replace
    terms: list[dict[str, str]]  # for each row, what its symbol and labels say
    notes: list[str]  # for the summary


def _without_lots(layout: Layout, positions: list[Position], notes: list[str]) -> list[Position]:
    """A statement may give a position, and then the lots that it was bought in."""
    whole = [x for x in positions if not says("labels", "lot", layout.cell("detail", x.row))]
    if 0 < len(whole) < len(positions):
        notes.append(f"Rows of single lots are left out: {len(positions) - len(whole)}")
    return whole or positions


def _on_the_wanted(
    positions: list[Position], wanted: Sequence[str], may_be_several: bool, notes: list[str]
) -> list[Position]:
    keys = [underlying_key(x.underlying) for x in positions]
    names = {key: x.underlying for key, x in zip(keys[::-1], positions[::-1], strict=True) if key}
    if not wanted:
        if may_be_several or "symbol" not in positions[0].layout.columns:
            return positions  # each `Trade` keeps its own
        if len(names) > 1:
            found = sorted(names.values())
            raise ValueError(
                f"the table has positions on several underlyings, {listed(found)}. Choose one, as "
                f'in underlying="{on_one_line(found[0][:60])}", or give a list of them'
            )
        notes += [f"The underlying is {quoted(name)}" for name in names.values()]
        return positions
    chosen = {underlying_key(name): name for name in wanted}
    for name in (name for key, name in chosen.items() if key not in names):
        others = f"only on {listed(sorted(names.values()))}" if names else "as no row names one"
        raise ValueError(f"the table has no position on the underlying {name!r}, {others}")
    found = [names.pop(key) for key in chosen]
    notes.append(f"The underlying{'s are' if len(found) > 1 else ' is'} {listed(found)}")
    if names:
        notes.append(
            f"Positions on other underlyings are left out: {listed(sorted(names.values()))}"
        )
    # A row that names none may be on one of these.
    return [x for x, its in zip(positions, keys, strict=True) if its in (*chosen, "")]


def _book_on_its_underlying(position: Position, known: Sequence[str]) -> None:
    """Under the user's name for it, so that SPXW's options go with the fit for SPX."""
    if own := position.underlying:
        alike = [name for name in known if underlying_key(name) == underlying_key(own)]
        position.terms["underlying"] = alike[0] if len(alike) == 1 else own
        position.settled.add("underlying")


def _blanked(layout: Layout, positions: list[Position]) -> Layout:
    columns = dict(layout.columns)
    for name in columns.keys() & set().union(*(x.settled for x in positions)):
        pairs = zip(columns[name].cells, positions, strict=True)
        cells = ["" if name in x.settled else cell for cell, x in pairs]
        columns[name] = dataclasses.replace(columns[name], cells=cells)
    return dataclasses.replace(layout, columns=columns)


def positions_in(
    layout: Layout, contracts: Collection[str], wanted: Sequence[str], known: Sequence[str]
) -> Positions:
    """Those on the `wanted` underlyings, or on any. With `known` names, each keeps its own."""
    notes: list[str] = []
    rows = [Position(layout, row) for row in range(len(layout.first.cells))]
    if others := [x.symbol for x in rows if x.is_no_position]:
        notes.append(f"Cash, totals and headings are left out: {listed([*dict.fromkeys(others)])}")
    positions = [x for x in rows if not x.is_no_position]
    if not positions:
        raise ValueError("the table has no options or shares, only cash, totals and headings")
    positions = _on_the_wanted(_without_lots(layout, positions, notes), wanted, bool(known), notes)
    for position in positions:
        position.read(contracts)
        if known:
            _book_on_its_underlying(position, known)

    layout = _blanked(layout.only([x.row for x in positions]), positions)
    if (currency := layout.columns.get("currency")) and len(
        {*map(squashed, currency.distinct)}
    ) > 1:
        fault = (
            f"column {quoted(currency.name)} has several currencies, {listed(currency.distinct)}"
        )
        raise ValueError(f"{fault}, but a book has one. Keep its rows, or give ignore=...")
    notes += dict.fromkeys(note for x in positions for note in x.assumed)
    if "multiplier" in layout.columns:
        notes.append(
            f"Quantities are multiplied by column {quoted(layout.columns['multiplier'].name)}"
        )
    if passed := [x.name for x in layout.harmless + layout.ignored]:
        notes.append(f"Columns that are passed over: {', '.join(map(quoted, passed))}")
    return Positions(layout, [x.terms for x in positions], [f"{note}." for note in notes])
