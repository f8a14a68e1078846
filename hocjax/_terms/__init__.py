"""Contracts' terms as text, which the flags of `hocjax price` and the columns of a book share.

table      each term's name, how its text is read, and its help
recipes    each contract's name, the terms that it takes, and how it is built from them
values     reads numbers and lists of them, with `ranges`
times      reads times, dates and lists of them
booking    reads the terms of a `Trade`
timing     settles whether a trade keeps its dates, or has them as years from today
"""
