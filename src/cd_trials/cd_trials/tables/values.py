"""The chosen columns of a grid as numbers, read a block of rows at a time."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice

import numpy as np

from cd_model.arrays import Matrix, Vector
from cd_model.errors import InputError
from cd_trials.tables import clock
from cd_trials.tables.grid import Grid, Row, is_value
from cd_trials.tables.layout import Layout
from cd_trials.tables.numbers import decimal_marks, parse_number

_CELLS_A_BLOCK = 200_000
_WORDS = {"true": "1", "false": "0", "on": "1", "off": "0", "yes": "1", "no": "0"}


@dataclass(frozen=True, eq=False)
class Values:
    """``columns`` maps a column's index to its numbers as written. ``moments`` are clock times."""

    columns: dict[int, Vector]
    moments: Matrix | None


def read_values(grid: Grid, layout: Layout, progress: Callable[[float], None]) -> Values:
    """Read every row that holds data. Notes about the others are added to ``layout``."""
    time = layout.columns["time"]
    first_times = [
        cells[time[-1]] for _, cells in grid.sample[:20] if time and len(cells) > time[-1]
    ]
    on_clock = any(map(clock.parse_moment, first_times))
    wanted = [
        n for role, ns in layout.columns.items() for n in ns if not (on_clock and role == "time")
    ]
    marks = {index: _mark(grid, index) for index in wanted}
    parts: dict[int, list[Vector]] = {index: [] for index in wanted}
    moments: list[Matrix] = []
    sieve = _Sieve(grid, time[-1] if time else None)
    while block := list(islice(grid.rows, _CELLS_A_BLOCK // grid.width + 1)):
        rows = sieve.keep(block)
        for index in wanted:
            parts[index].append(_numbers(rows, index, marks[index], layout))
        if on_clock:
            moments.append(np.reshape([_moment(row, time) for row in rows], (-1, 3)))
        progress(grid.progress())
    # A file that ends in the middle of a row may end in the middle of a number.
    end = -1 if sieve.ends_short else None
    layout.notes += sieve.notes()
    columns = {index: np.concatenate(blocks)[:end] for index, blocks in parts.items()}
    return Values(columns, np.vstack(moments)[:end] if on_clock else None)


class _Sieve:
    """Passes over repeated headers, comments and summary rows, and squares up the rest."""

    def __init__(self, grid: Grid, time: int | None) -> None:
        self._grid, self._time = grid, time
        self._passed: list[int] = []
        self._short: list[int] = []
        self.ends_short = False

    def keep(self, block: list[Row]) -> list[Row]:
        width, kept = self._grid.width, []
        for line, cells in block:
            key = cells[self._time or 0] if len(cells) > (self._time or 0) else ""
            if not key[:1].isdigit() and not self._is_data(key, cells):
                self._passed.append(line)
                continue
            if self._short and self._grid.separator == " ":
                raise InputError(
                    f"line {self._short[0]}: lacks some of its {width} values; write nan there"
                )
            if len(cells) > width and any(map(is_value, cells[width:])):
                raise InputError(
                    f"line {line}: has {len(cells)} values under {width} headings; if its numbers "
                    "have decimal commas, part the columns with semicolons"
                )
            self.ends_short = len(cells) < width and (
                self._grid.separator == " " or not self._short
            )
            if len(cells) < width:
                self._short = self._short or [line]
                cells += [""] * (width - len(cells))
            kept.append((line, cells))
        return kept

    def _is_data(self, key: str, cells: list[str]) -> bool:
        if self._time is not None:
            return is_value(key)
        return not key.startswith("#") and any(map(is_value, cells))

    def notes(self) -> list[str]:
        notes = ["The last row is cut short, and was left out."] * self.ends_short
        if self._passed:
            lines = ", ".join(map(str, self._passed[:5])) + ", ..." * (len(self._passed) > 5)
            notes.append(f"Rows with no time or no numbers were passed over (line {lines}).")
        return notes


def _mark(grid: Grid, index: int) -> str | None:
    """Return a column's decimal mark: as it shows, or else as the whole table does."""
    own = [cells[index] for _, cells in grid.sample if len(cells) > index]
    marks = decimal_marks(own) or decimal_marks(c for _, cells in grid.sample[:40] for c in cells)
    if marks:
        return marks.pop() if len(marks) == 1 else None
    if not any("," in cell for cell in own):
        return "."
    return "," if grid.separator == ";" else None


def _numbers(rows: list[Row], index: int, mark: str | None, layout: Layout) -> Vector:
    texts = [cells[index] for _, cells in rows]
    try:
        if mark == ".":
            return np.array([float(text) if text else math.nan for text in texts])
        if mark == "," and "." not in "".join(texts):
            return np.array([float(text.replace(",", ".")) if text else math.nan for text in texts])
    except ValueError:
        pass
    if index in layout.columns["coating"]:
        texts = [_WORDS.get(text.strip().lower(), text) for text in texts]
    values = np.empty(len(rows))
    for row, text in enumerate(texts):
        try:
            values[row] = parse_number(text, mark)
        except ValueError as error:
            name = layout.headings[index].text
            raise InputError(f"line {rows[row][0]}, {name}: {text.strip()!r} {error}") from error
    return values


def _moment(row: Row, columns: list[int]) -> tuple[float, float, float]:
    text = " ".join(row[1][index].strip() for index in columns)
    moment = clock.parse_moment(text)
    if moment is None:
        raise InputError(f"line {row[0]}: {text!r} is not a date or a time")
    return moment
