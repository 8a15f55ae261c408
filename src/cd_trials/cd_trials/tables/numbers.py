"""Numbers as people write them."""

import math
import re
from collections.abc import Iterable

_SPACES = re.compile(r"(?<=\d)[\s'’](?=\d{3}(?!\d))")
_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?")
# 1.234 and 1,234: a fraction in one country, and over a thousand in the next.
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")


def _tidy(text: str) -> str:
    return _SPACES.sub("", text.strip().lstrip("'").replace("\u2212", "-").lower())


def is_number(text: str) -> bool:
    text = _tidy(text)
    return bool(_PLAIN.fullmatch(text) or _GROUPED.fullmatch(text))


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """Return the decimal marks that ``texts`` show beyond doubt."""
    marks = set()
    for text in map(_tidy, texts):
        if _EITHER.fullmatch(text):
            continue
        if _PLAIN.fullmatch(text):
            marks |= {".", ","} & set(text)
        elif grouped := _GROUPED.fullmatch(text):
            marks.add("," if grouped[1] == "." else ".")
    return marks


def parse_number(text: str, mark: str | None) -> float:
    """Return the number; NaN for a blank, or for words such as "Bad" or "#N/A".

    ``mark`` is the decimal mark, if it is known. It decides only what cannot be told otherwise.

    >>> parse_number("1.234,5", None), parse_number("1,234", ","), parse_number("1,234", ".")
    (1234.5, 1.234, 1234.0)
    """
    text = _tidy(text)
    if either := _EITHER.fullmatch(text):
        if mark is None:
            raise ValueError("could be a fraction or over a thousand; write all numbers in one way")
        return float(text.replace(either[1], "." if either[1] == mark else ""))
    if _PLAIN.fullmatch(text):
        return float(text.replace(",", "."))
    if grouped := _GROUPED.fullmatch(text):
        return float(text.replace(grouped[1], "").replace(",", "."))
    if text.startswith("#") or not any(character.isdigit() for character in text):
        return math.nan
    raise ValueError("is not a number; a unit belongs in the header, such as 'h1 (µm)'")
