"""How vendors spell things, as listed in spellings.toml."""

import importlib.resources
import tomllib
from typing import Any

_TEXT = (importlib.resources.files(__package__) / "spellings.toml").read_text("utf-8")
SPELLINGS: dict[str, Any] = tomllib.loads(_TEXT)
WORDS: dict[str, Any] = SPELLINGS["words"]
SIDES: dict[str, int] = dict.fromkeys(WORDS["call"], 1) | dict.fromkeys(WORDS["put"], -1)
