"""What a table of options means. How vendors spell things is data, in spellings.toml."""
