"""The linear systems of an implicit step."""
