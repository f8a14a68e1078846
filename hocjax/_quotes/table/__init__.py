"""Cells of text with their line numbers, and the parsing of numbers, dates and times in them."""
