"""Dates and times of day, as seconds. Only their differences matter."""

import math
import re
from datetime import date
from functools import lru_cache

import numpy as np

from cd_model.arrays import Matrix, Vector
from cd_trials.tables.numbers import is_number

DAY = 86400.0
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = re.compile(
    r"(?<![\d:+])t?(\d{1,4}):(\d\d)(?::(\d\d))?([.,]\d+)?\s*([ap])?\.?(?:m\.?)?"
    r"\s*(?:z|utc|gmt)?(?:([+-])(\d\d):?(\d\d)?)?$"
)


@lru_cache(maxsize=1024)
def _days(text: str) -> tuple[float, float] | None:
    """Return the day's number if day comes before month, and if after; NaN where impossible."""
    parts = [p for p in re.findall(r"\d+|[a-z]+", text) if p.isdigit() or p[:3] in _MONTHS]
    if len(parts) != 3 or is_number(text) or not re.search(r"[-/a-z]|\..*\.", text):
        return None
    named = next((part for part in parts if not part.isdigit()), None)
    numbers = [int(part) if part.isdigit() else _MONTHS.index(part[:3]) + 1 for part in parts]
    first, second, third = numbers
    if len(parts[0]) == 4 and parts[0].isdigit():
        readings = [(first, second, third)] * 2
    else:
        year = third + 2000 * (third < 100)
        readings = [(year, second, first), (year, first, second)]
        if named:
            readings = [readings[parts[0] == named]] * 2

    def ordinal(year: int, month: int, day: int) -> float:
        try:
            return date(year, month, day).toordinal()
        except (ValueError, OverflowError):
            return math.nan

    days = ordinal(*readings[0]), ordinal(*readings[1])
    return None if math.isnan(days[0]) and math.isnan(days[1]) else days


def parse_moment(text: str) -> tuple[float, float, float] | None:
    """Return (day if day comes first, day if month does, seconds into it), or None for no time."""
    text = text.strip().lstrip("'").lower()
    clock = _CLOCK.search(text)
    rest = text[: clock.start()].strip(" ,") if clock else text
    days = _days(rest) if rest else (0.0, 0.0)
    if days is None or not text:
        return None
    if clock is None:
        return *days, 0.0
    first, second, third, fraction, half, sign, zone_hours, zone_minutes = clock.groups()
    if third is None and fraction:  # a spreadsheet's mm:ss.0
        seconds = 60.0 * int(first) + int(second)
    else:
        hours = int(first) % 12 + 12 * (half == "p") if half else int(first)
        seconds = 3600.0 * hours + 60 * int(second) + int(third or 0)
    if sign:
        seconds -= int(f"{sign}1") * (3600 * int(zone_hours) + 60 * int(zone_minutes or 0))
    return *days, seconds + (float(fraction.replace(",", ".")) if fraction else 0.0)


def elapsed(moments: Matrix) -> Vector:
    """Return seconds for rows of ``parse_moment``; raise if day-month order would matter."""
    seconds = moments[:, 2]
    if not np.nan_to_num(moments[:, :2]).any():
        # With no date, a fall of most of a day (or of an hour, for mm:ss) is the clock wrapping.
        return np.asarray(np.unwrap(seconds, period=DAY if seconds.max() >= 3600 else 3600.0))
    readings = [
        (days - days[0]) * DAY + seconds for days in moments.T[:2] if np.isfinite(days).all()
    ]
    if len(readings) == 2 and not np.array_equal(*readings):
        readings = [each for each in readings if np.abs(np.diff(each)).max() < DAY]
    if not readings or not np.array_equal(readings[0], readings[-1]):
        raise ValueError("the dates could be day-month or month-day; write them as 2026-02-01")
    return np.asarray(readings[0])
