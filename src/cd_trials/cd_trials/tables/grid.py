"""A file as rows of text: find its separator or its sheet, and its header."""

import csv
import os
import re
import zipfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta
from itertools import chain, islice
from pathlib import Path

from cd_model.errors import InputError
from cd_model.files import check_size, encoding_of
from cd_trials.tables.clock import parse_moment
from cd_trials.tables.headings import is_unit, parse_heading
from cd_trials.tables.numbers import is_number

TEXT_LIMIT = 4_000_000_000
WORKBOOK_LIMIT = 2_000_000_000  # unpacked
_LONGEST_LINE = 1_000_000
_SAMPLE = 300
_SPACED = re.compile(r'"([^"]*)"|(\S+(?:\s+(?:[(\[][^)\]]*[)\]]|[ap]m\b))?)', re.IGNORECASE)

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Grid:
    """``rows`` are (line number, cells) below the header; ``sample`` is the first of them."""

    header: list[str] | None
    width: int
    separator: str
    sample: list[Row]
    rows: Iterator[Row]
    progress: Callable[[], float]


def is_value(cell: str) -> bool:
    return is_number(cell) or parse_moment(cell) is not None


@contextmanager
def open_grid(path: Path, sheet: str | None = None) -> Iterator[Grid]:
    """Open a text table or a workbook, whatever its name ends in."""
    check_size(path, TEXT_LIMIT)
    with path.open("rb") as file:
        start = file.read(4)
    if start in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        yield _with_header(path, _workbook_rows(path, sheet), "cells", lambda: 0.5)
        return
    size = max(path.stat().st_size, 1)
    with path.open(encoding=encoding_of(path), errors="replace") as text:
        lines = _lines(path, iter(lambda: text.readline(_LONGEST_LINE), ""))
        first = list(islice(lines, _SAMPLE))
        separator = _separator(first)
        rows = _split(chain(first, lines), separator)
        try:
            yield _with_header(
                path, rows, separator, lambda: os.lseek(text.fileno(), 0, os.SEEK_CUR) / size
            )
        except csv.Error as error:
            raise InputError(f"{path}: is not a table: {error}; is a quote left open?") from error


def _lines(path: Path, lines: Iterable[str]) -> Iterator[str]:
    for number, line in enumerate(lines, 1):
        if len(line) >= _LONGEST_LINE:
            raise InputError(f"{path}, line {number}: is over {_LONGEST_LINE:,} characters long")
        yield line.strip("\ufeff\x1a\0")


def _split(lines: Iterable[str], separator: str) -> Iterator[Row]:
    """Yield the rows that are not empty."""
    if separator == " ":
        for number, line in enumerate(lines, 1):
            if cells := [quoted or bare for quoted, bare in _SPACED.findall(line.lstrip("# "))]:
                yield number, cells
        return
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    for cells in reader:
        if "".join(cells).strip():
            yield reader.line_num, cells


def _separator(lines: list[str]) -> str:
    """Return the separator that turns most of the text into values."""

    def share(separator: str) -> float:
        try:
            rows = [cells for _, cells in _split(lines, separator)]
        except csv.Error:
            return 0.0
        cells = [cell for row in rows[len(rows) // 2 :][:30] if len(row) > 1 for cell in row]
        filled = [cell for cell in cells if cell.strip()]
        wide = sum(len(row) > 1 for row in rows) / max(len(rows), 1)
        return round(sum(map(is_value, filled)) / max(len(filled), 1) * (wide > 0.4), 2)

    return max("\t;|, ", key=share)


def _workbook_rows(path: Path, sheet: str | None) -> Iterator[Row]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                if sum(each.file_size for each in archive.infolist()) > WORKBOOK_LIMIT:
                    raise InputError(f"{path}: unpacks to over {WORKBOOK_LIMIT / 1e6:,.0f} MB")
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        names = [n for n in book.sheet_names if sheet is None or n.casefold() == sheet.casefold()]
        tables = {n: book.get_sheet_by_name(n).to_python(skip_empty_area=False) for n in names}
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(f"{path}: is not a workbook that can be read: {error}") from error
    sizes = {
        name: sum(sum(isinstance(cell, int | float) for cell in row) > 1 for row in table[:_SAMPLE])
        for name, table in tables.items()
    }
    chosen = [name for name, size in sizes.items() if size > 0.1 * max(sizes.values())]
    chosen = chosen or [name for name, table in tables.items() if table]
    if len(chosen) != 1:
        sheets = ", ".join(map(repr, chosen or book.sheet_names))
        raise InputError(f"{path}: choose the sheet with --sheet; there are {sheets}")
    for number, row in enumerate(tables[chosen[0]], 1):
        if any(cells := list(map(_as_text, row))):
            yield number, cells


def _as_text(cell: object) -> str:
    if isinstance(cell, timedelta):
        cell = cell.total_seconds()
    # With an exponent, so that 1.234 can never be taken for over a thousand.
    return f"{cell:.17e}" if isinstance(cell, float) else str(cell)


def _filled_width(cells: list[str]) -> int:
    return max((index + 1 for index, cell in enumerate(cells) if cell.strip()), default=0)


def _with_header(
    path: Path, rows: Iterator[Row], separator: str, progress: Callable[[], float]
) -> Grid:
    sample = list(islice(rows, _SAMPLE))
    counts = [sum(map(is_value, cells)) for _, cells in sample]
    if not any(counts):
        raise InputError(f"{path}: holds no rows of numbers")
    least = min(max(counts), 2)
    data = [cells for (_, cells), count in zip(sample, counts, strict=True) if count >= least]
    width = Counter(map(len, data)).most_common(1)[0][0]
    filled = max(sum(bool(cell.strip()) for cell in cells) for cells in data[len(data) // 2 :])

    def is_header(index: int) -> bool:
        names = sum(bool(cell.strip()) for cell in sample[index][1])
        wide = names >= 0.45 * filled and names >= least
        return index >= 0 and wide and counts[index] == 0

    for first in range(1, len(sample)):
        header = sample[first - 1][1]
        has_units = (
            is_header(first - 2)
            and not counts[first - 1]
            and _is_units(header, sample[first - 2][1])
        )
        starts = counts[first] and max(counts[first : first + 3]) >= least
        if starts and (has_units or is_header(first - 1)):
            if has_units:
                units = chain(header, [""] * width)
                header = [_joined(*pair) for pair in zip(sample[first - 2][1], units, strict=False)]
            elif sum(count >= max(counts) for count in counts[:first]) > 10:
                break  # words in the middle of a table that has no header
            width = max(width if separator == " " else 0, _filled_width(header))
            return Grid(
                header, width, separator, sample[first:], chain(sample[first:], rows), progress
            )
    first = next(
        i for i, (_, cells) in enumerate(sample) if counts[i] >= least and len(cells) == width
    )
    width = max(map(_filled_width, data))
    return Grid(None, width, separator, sample[first:], chain(sample[first:], rows), progress)


def _is_units(row: list[str], above: list[str]) -> bool:
    """Say whether ``row`` gives the units of the names ``above`` it, and not the names."""
    named = [sum(bool(parse_heading(cell).role) for cell in cells) for cells in (row, above)]
    return all(map(is_unit, row)) or named[1] > max(named[0], 1)


def _joined(name: str, unit: str) -> str:
    unit = unit.strip(" ()[]-")
    return f"{name.strip()} ({unit})" if unit else name
