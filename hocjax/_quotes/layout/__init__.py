"""Interpreting a table of options: its headers, titles and symbols. See also spellings.toml."""
