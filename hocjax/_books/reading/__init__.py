"""Reading a `Book` from a table. `read.py` goes through these in order:

statements    finds the positions in a broker's statement of many sections
headers       says what a column holds. Brokers' spellings are data, in `spellings.toml`
columns       gives the table's columns by meaning, with only the rows that are trades
positions     keeps the wanted rows, and reads what their `symbols` and labels say
conventions   infers the decimal mark and the order of dates
rows          builds each row's contract, reading its `cells` and their `lists`
own           lets the user's classes be contracts
"""

from .read import book_on, read_book

__all__ = ["book_on", "read_book"]
