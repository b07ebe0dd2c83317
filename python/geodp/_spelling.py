"""The library's messages, with the command's options spelt as Python's keywords."""

import re
from typing import Any, get_args

from ._keywords import TYPES

# Quoted text and JSON are matched whole, so that nothing inside them is taken for an option.
_PART = re.compile(
    r"""(?P<kept>\{[^{}]*\}|"\w+":\ true|(?<!column\ )"(?:missing|format|zone)":\ "[^"]*"
        |invalid\ value\ '.*?'(?=\ for\ '--))
    |"(?P<quoted>(?:\\.|[^"\\])*)"
    |'--(?P<usage>[a-z-]+)(?:\ [^']*)?'
    |`geodp\ (?P<command>[a-z]+)[^`]*`
    |(?<![^\s(])(?:--(?P<option>[a-z]+(?:-[a-z]+)*)|-o)(?![\w/]|\.\w)(?:\ (?P<next>P/Q|\w(?:[\w-]|\.\d)*))?""",
    re.VERBOSE,
)


def _choices(hint: Any) -> list[str]:
    return [hint] if isinstance(hint, str) else [choice for part in get_args(hint) for choice in _choices(part)]


def _keyword(name: str, word: str | None) -> str:
    """`word` follows the option, and may be its value or just the rest of the sentence."""
    if word in _choices(TYPES[name]) or word == "P/Q":
        return f"{name}={word!r}"
    if word and (word.isupper() or word[0].isdigit()):
        return f"{name}={word}"
    return name + ("=True" if TYPES[name] is bool else "") + (f" {word}" if word else "")


def _respelt(part: re.Match[str]) -> str:
    if part["kept"]:
        return part[0]
    if (text := part["quoted"]) is not None:
        return part[0] if "'" in text or '"' in text else f"'{text}'"
    if part["command"]:
        return f"geodp.{part['command']}"
    name = (part["usage"] or part["option"] or "output").replace("-", "_")
    return _keyword(name, part["next"]) if name in TYPES else part[0]


def in_python(message: str) -> str:
    return _PART.sub(_respelt, message)
