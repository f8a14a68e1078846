"""A program's text in a form that does not depend on the state of JAX's caches.

Whether two equal functions or constants are written out once or twice does depend on that state, as
when two threads trace at once. So each is known here by a digest of what it holds.
"""

import functools
import hashlib
import re

_NAME = r'@(?:"[^"\n]*"|[\w.$-]+)'
_FUNCTION = re.compile(rf"^  func\.func \w+ ({_NAME})(\(.*\n(?:   .*\n)*  \}}\n)", re.MULTILINE)
# A constant's definition, or else any value with a word for a name. All of those words take their
# suffixes from one counter, so one more constant renames the others.
_NAMED_VALUE = re.compile(
    r"^ +(%[A-Za-z]\w*) = stablehlo\.constant (.*)\n|%(?!arg\d)[A-Za-z]\w*", re.MULTILINE
)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _with_constants_inline(body: str) -> str:
    constants: dict[str, str] = {}
    others: dict[str, int] = {}

    def replacement(found: re.Match) -> str:
        if found[1]:
            constants[found[1]] = _digest(found[2])
            return ""
        return constants.get(found[0]) or f"%value{others.setdefault(found[0], len(others))}"

    return _NAMED_VALUE.sub(replacement, body)


def canonical(text: str) -> str:
    bodies = dict(_FUNCTION.findall(text))

    @functools.cache
    def digest(name: str) -> str:
        body = _with_constants_inline(bodies[name])
        return _digest(re.sub(_NAME, lambda x: digest(x[0]) if x[0] in bodies else x[0], body))

    return _FUNCTION.sub("", text) + digest("@main") if "@main" in bodies else text
