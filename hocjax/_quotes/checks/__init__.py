"""Consistency checks on how a table was interpreted, and the selection of quotes to keep."""
