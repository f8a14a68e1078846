"""Cells of text with their line numbers, and the numbers and dates that they spell."""
