"""Parse a scenario's TOML, and explain a slip in the words of the person who typed it."""

import re
import tomllib
from collections.abc import Callable
from decimal import Decimal
from pathlib import Path
from typing import Any

from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.data.tables.text import decode, guessed_encoding, read_bytes

_LARGEST_FILE = 10_000_000
_PLACE = re.compile(r" \(at (?:line (\d+), column (\d+)|end of document)\)")
_QUOTED_OR_COMMENT = re.compile(r""""(?:[^"\\]|\\.)*"|'[^']*'|#.*""")
# "data\treasury.csv" is valid TOML, for a name with a tab in it.
_ESCAPED_PATH = re.compile(r'"(?:[^"\\]|\\.)*?\\[btnfr][^"]*\.[A-Za-z]{2,7}(?::\w+)?"')
_BACKSLASH = (
    "a backslash in double quotes starts an escape, such as \\t for a tab. Write a Windows path"
    " with forward slashes, or in 'single quotes'"
)
_VALUE = r"(?:^|[=\[,])\s*"
_END = r"\s*(?:$|[,\]}])"


def _as_decimal(found: re.Match[str]) -> str:
    size = Decimal(found[1].replace(",", ".")) / (100 if found[2] == "%" else 10_000)
    return f"rates are decimals, so write {size:f} for {found[1]}{found[2]}"


# Each slip is sought in a line with its strings and comment taken out. The first found is told.
_SLIPS: list[tuple[str, str | Callable[[re.Match[str]], str]]] = [
    ("^```", "it is a code fence, copied with the text. Remove it"),
    ("[“”„‟‘’‚«»´`]", 'it has curly quotes, as a word processor makes. Use straight ones: "..."'),
    ("[−–—]", "it has a dash in place of a minus sign. Type a plain -"),
    (r"[^\S \t]|[\u200b-\u200f\ufeff]", "it has an invisible space from pasting. Type it again"),
    ("[\uff01-\uff5e]", "it has full-width characters. Type it again with plain ones"),
    (r"(-?\d*[.,]?\d+) ?(%|bps?\b)", _as_decimal),
    (r"\\", _BACKSLASH),
    ("[\"']", "a quotation mark is never closed"),
    (r"^\s*(//|;|--)|\s(//|;)", "a comment starts with #"),
    (r"^\s*[\w.-]+\s*:", "a key is followed by =, not a colon"),
    (r"==", "a key is followed by one ="),
    (r"=\s*$", "the key has no value"),
    (r"[$€£¥]", "amounts are bare numbers, with no currency sign"),
    (
        r"=\s*-?[1-9]\d{0,2}([, ]\d{3})+(\.\d+)?\s*($|[,}])",
        "write 100000 or 100_000, with no commas",
    ),
    (r"=\s*-?\d+,\d+", "the decimal mark is a point, and a list stands in [brackets]"),
    (rf"{_VALUE}(?!\d{{4}}-\d\d-\d\d)\d+[-/.]\w+[-/.]\d+", "write a date as 2024-01-31"),
    (r"\d{4}-\d\d-\d\d", "there is no such date: write it as year-month-day"),
    (rf"{_VALUE}-?(\.\d+|\d+\.){_END}", "a number has a digit on both sides of its point, as 0.5"),
    (rf"{_VALUE}-?0\d+", "a number does not start with a zero, unless a point follows"),
    (rf"{_VALUE}(True|False|TRUE|FALSE|[Yy]es|[Nn]o){_END}", "write true or false, in lower case"),
    (rf"{_VALUE}(None|null){_END}", "to give no value, leave the key out"),
    (r"=\s*-?[\d.]+\s*[*/+]\s*\d", "sums are not worked out: write the result"),
    (r"=\s*-?[\d._]+ ?[^\W\de_]\w*", "write the number alone, with no unit. Terms are in years"),
    (r"=\s*(?!true\b|false\b)[^\W\d]", 'text stands in quotes: "like this"'),
    (r"\{[^}]*$", "a table in {braces} must close on the same line"),
    (r",\s*\}", "a table in {braces} has no comma after its last key"),
    (r",\s*$", "a line does not end in a comma, except inside a list"),
    (r"^\s*\[[^\]]*$|^\s*\[\[[^\]]*\]\s*$", "a bracket is never closed"),
    (r"^\s*\w+ +\w[\w ]*=", "a key has no spaces: join its words with _"),
    (
        r"^[^=\[\]]*\w[^=\[\]]*$",
        "a line is key = value, a [table], or a comment that starts with #",
    ),
]
_CAUSES = {
    "Cannot overwrite a value": "this key is given twice",
    "Duplicate inline table key": "a key is given twice",
    "Cannot declare": "this table is given twice. Several hedges are each headed [[hedge]]",
    "Unescaped": _BACKSLASH,
    "Invalid hex value": _BACKSLASH,
    "Escaped character": _BACKSLASH,
}


def read_toml(path: Path) -> dict[str, Any]:
    """Return the tables of a scenario file, however it was saved."""
    if path.stat().st_size > _LARGEST_FILE:
        raise InputError(f"{path.name} is over {_LARGEST_FILE // 10**6} MB, so it is no scenario")
    content = read_bytes(path)
    text = decode(content, path.name)
    if codec := guessed_encoding(content):
        example = next((line.strip() for line in text.split("\n") if not line.isascii()), "")
        notes.warn(
            f"{path.name} is not in UTF-8, so its encoding was guessed to be {codec}, which gives"
            f" {example[:80]!r}. Save it as UTF-8"
        )
    lines = text.split("\n")
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = _PLACE.search(str(error))
        if place is None or (place[1] is None and (_is_open(str(error)) or not lines[-1].strip())):
            raise InputError(
                f"{path.name} is not valid TOML: a quotation mark or bracket is never closed"
            ) from None
        number = int(place[1] or len(lines))
        raise _fault(path.name, number, lines, diagnose(lines[number - 1], error)) from None
    for number, line in enumerate(lines, 1):
        strings = [found[0].replace("\\\\", "/") for found in _QUOTED_OR_COMMENT.finditer(line)]
        if not line.lstrip().startswith("title") and any(map(_ESCAPED_PATH.fullmatch, strings)):
            raise _fault(path.name, number, lines, _BACKSLASH)
    return table


def diagnose(line: str, error: tomllib.TOMLDecodeError) -> str:
    """Return why a line does not parse."""
    told = _PLACE.sub("", str(error))
    known = next((cause for start, cause in _CAUSES.items() if told.startswith(start)), None)
    if cause := known or slip(line):
        return cause
    if told.startswith("Unclosed"):
        return "a comma or closing bracket is missing, here or on the line above"
    return told[0].lower() + told[1:]


def slip(line: str) -> str | None:
    """Return the usual slip of typing that a line shows, if any."""
    bare = _QUOTED_OR_COMMENT.sub(lambda found: "" if found[0][0] == "#" else "§", line[:1000])
    for pattern, advice in _SLIPS:
        if found := re.search(pattern, bare):
            return advice if isinstance(advice, str) else advice(found)
    return None


def _is_open(message: str) -> bool:
    return message.startswith(("Unclosed", "Unterminated"))


def _fault(name: str, number: int, lines: list[str], cause: str) -> InputError:
    shown = "".join(c if c.isprintable() else " " for c in lines[number - 1].strip()[:200])
    return InputError(f"{name}, line {number} is not valid TOML: {cause}\n  {shown}")
