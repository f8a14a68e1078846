"""Time: the periods between dates, the steps within them, and the march either way."""
