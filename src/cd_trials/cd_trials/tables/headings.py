"""What a column's heading says: its name, its role and its unit."""

import re
import unicodedata
from dataclasses import dataclass

_VOLUMES = {
    "m3": 1.0,
    "l": 1e-3,
    "dm3": 1e-3,
    "ml": 1e-6,
    "cm3": 1e-6,
    "cc": 1e-6,
    "ul": 1e-9,
    "mm3": 1e-9,
}
_TIMES = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "msec": 1e-3, "d": 86400.0, "days": 86400.0}
_TIMES |= dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0)
_TIMES |= dict.fromkeys(("min", "minute", "minutes"), 60.0)
_TIMES |= dict.fromkeys(("h", "hr", "hour", "hours"), 3600.0)
_LENGTHS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "nm": 1e-9, "mil": 25.4e-6, "mils": 25.4e-6}
_LENGTHS |= dict.fromkeys(("um", "micron", "microns", "micrometre", "micrometer"), 1e-6)


def _per_time(amounts: dict[str, float]) -> dict[str, float]:
    return {
        f"{a}/{t}": amounts[a] / _TIMES[t] for a in amounts for t in ("s", "sec", "min", "h", "hr")
    }


UNITS = {
    "time": _TIMES,
    "flow": _per_time(_VOLUMES),
    "excitation": _per_time(_VOLUMES),
    "thickness": _LENGTHS,
    "speed": _per_time({"m": 1.0, "mm": 1e-3, "cm": 1e-2, "ft": 0.3048}),
}
_ROLES = {
    "time": r"t|time|time ?stamp|stamp|zeit|elapsed( time)?|date ?(and )?time|uhrzeit",
    "date": r"date|datum",
    "flow": r"(?:q|flow|pump|flow rate) ?(?P<number>\d*)",
    "thickness": r"(?:h|thickness|sensor) ?(?P<number>\d*)",
    "excitation": r"excitation ?(?P<number>\d*)",
    "speed": r"(web |line )?speed",
    "coating": r"coating",
}


def fold(text: str) -> str:
    """Return text without the differences that mean nothing: case, spacing, kinds of µ."""
    text = unicodedata.normalize("NFKC", text.replace("Âµ", "µ")).casefold().replace("μ", "u")
    return " ".join(text.strip(" \t'\"#\ufeff\u200b").split())


def _unit(text: str) -> str:
    text = re.sub(r"[ ·*.]+(\w+?)\^?[-−]1$", r"/\1", text.strip())
    return re.sub(r"\s*(/|_per_|_| per )\s*", "/", text).replace("^", "").removeprefix("in ")


def is_unit(text: str) -> bool:
    """Say whether a cell could belong to a row of units."""
    text = fold(text)
    return text[:1] in "([-%°" or any(_unit(text) in known for known in UNITS.values())


@dataclass(frozen=True)
class Heading:
    """``text`` is as written. ``role`` is empty for a column that is none of ours."""

    text: str
    name: str
    unit: str
    role: str
    number: int

    def factor(self, role: str) -> float | None:
        """Return the SI value of the unit as one of ``role``; None if it is no such unit."""
        return UNITS[role].get(self.unit) if self.unit else 1.0


def parse_heading(text: str) -> Heading:
    """Split a heading such as ``Q1 (mL/min)``, ``h3 [µm]``, ``h3_um`` or ``t / s``."""
    folded = fold(text)
    if bracketed := re.fullmatch(r"(.*?)[ _]*[(\[{](.*)[)\]}]", folded):
        splits = [(bracketed[1], bracketed[2])]
    else:
        cuts = re.finditer(r" in |[ _/,]+", folded)
        tails = [(folded[: cut.start()], folded[cut.end() :]) for cut in cuts]
        splits = [(folded, ""), *reversed(tails)]
    for name, unit in splits:
        for role, pattern in _ROLES.items():
            found = re.fullmatch(pattern, re.sub(r"[ _/.-]+", " ", name))
            # Without brackets, only a unit that we know is one: "h1 setpoint" is another column.
            if found and (bracketed or not unit or _unit(unit) in UNITS.get(role, {})):
                number = int(found.groupdict().get("number") or 1)
                return Heading(text.strip(), name, _unit(unit), role, number)
    for name, unit in splits[:0:-1]:
        if any(_unit(unit) in known for known in UNITS.values()):
            return Heading(text.strip(), name, _unit(unit), "", 0)
    return Heading(text.strip(), splits[0][0], _unit(splits[0][1]), "", 0)
