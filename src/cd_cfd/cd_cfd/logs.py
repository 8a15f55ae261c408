"""A case's postProcessing logs: the flow through each inlet, and the film under each sensor."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cd_model.arrays import Matrix, Vector
from cd_model.errors import InputError
from cd_model.files import read_text
from cd_model.trial import Series, Trial

_SIZE_LIMIT = 2_000_000_000
_VOLUME = re.compile(r"#\s*Volume\s*:\s*(\S+)")


@dataclass(frozen=True)
class Kind:
    """A function object's file name, and how the heading of the column that we need begins."""

    stem: str
    column: str


INLET = Kind("surfaceFieldValue", "sum(phi)")
SENSOR = Kind("volFieldValue", "volIntegrate(alpha")


def read_file(path: Path, kind: Kind) -> Matrix:
    """Return rows of (time, value): an inlet's inflow, or the share of a sensor that is liquid.

    A share, since the cells that a sensor selects can have a footprint far from its nominal one.
    """
    lines = read_text(path, _SIZE_LIMIT).split("\n")
    rows, headings, volume = [], [], ""
    # The last line is empty, or is one that the solver has not finished.
    for number, line in enumerate(lines[:-1], 1):
        fields = line.split()
        if line.lstrip().startswith("#"):
            headings = line.lstrip().removeprefix("#").split()
            volume = match[1] if (match := _VOLUME.search(line)) else volume
        elif fields:
            column = next((n for n, h in enumerate(headings) if h.startswith(kind.column)), None)
            if column is None:
                raise InputError(f"{path}, line {number}: no heading begins with {kind.column}")
            try:
                scale = -1.0 if kind is INLET else float(volume or "nan")
                if not abs(scale) > 0:
                    raise InputError(f"{path}: its header gives no '# Volume' above zero")
                rows.append((float(fields[0]), float(fields[column]) / scale))
            except InputError:
                raise
            except (ValueError, IndexError):
                raise InputError(f"{path}, line {number}: cannot be read: {line!r:.80}") from None
            time, value = rows[-1]
            if not math.isfinite(time + value) or (kind is SENSOR and not -0.01 < value < 1.01):
                raise InputError(f"{path}, line {number}: the run diverged: {line!r:.80}")
    return np.array(rows).reshape(-1, 2)


def _by_number(text: str) -> list[tuple[float, str]]:
    parts = re.split(r"(\d+(?:\.\d+)?(?:e-\d+)?)", text)
    return [(float(part), "") if n % 2 else (0.0, part) for n, part in enumerate(parts)]


def names_of(case: Path, kind: Kind) -> list[str]:
    """Return the case's function objects of one kind, with sensor2 before sensor10."""
    found = {path.parts[-3] for path in case.glob(f"postProcessing/*/*/{kind.stem}*.dat")}
    if not found:
        raise InputError(f"{case}: has no postProcessing/*/*/{kind.stem}.dat; has it been run?")
    return sorted(found, key=_by_number)


def read_log(case: Path, name: str, kind: Kind) -> Matrix:
    """Return a function object's rows over all restarts. A later run replaces what it repeats."""
    folder = case / "postProcessing" / name
    paths = sorted(
        folder.glob(f"*/{kind.stem}*.dat"),
        key=lambda path: (_by_number(path.parent.name), _by_number(path.stem)),
    )
    runs = [rows for path in paths if len(rows := read_file(path, kind))]
    if not runs:
        raise InputError(f"{folder}: holds no {kind.stem}.dat with samples")
    ends = [*(rows[0, 0] for rows in runs[1:]), math.inf]
    whole = np.vstack([rows[rows[:, 0] < end] for rows, end in zip(runs, ends, strict=True)])
    if (np.diff(whole[:, 0]) <= 0).any():
        raise InputError(f"{folder}: its times do not increase; raise timePrecision in controlDict")
    return whole


@dataclass(frozen=True, eq=False)
class Logs:
    """Rows of (time, m³/s) for each inlet, and of (time, m) for each sensor."""

    flows: list[Matrix]
    films: list[Matrix]

    @staticmethod
    def read(case: Path, inlets: Sequence[str], sensors: Sequence[str], height: float) -> "Logs":
        """``height`` is that of the sensors' cells, which turns a share into a thickness."""
        flows = [read_log(case, name, INLET) for name in inlets]
        for name, rows in zip(inlets, flows, strict=True):
            if rows[:, 1].mean() < 0:
                raise InputError(f"{case}: {name} flows outward; name the inlets with --inlets")
        return Logs(flows, [read_log(case, name, SENSOR) * [1, height] for name in sensors])

    @property
    def start(self) -> float:
        return max(float(rows[0, 0]) for rows in (*self.flows, *self.films))

    @property
    def end(self) -> float:
        return min(float(rows[-1, 0]) for rows in (*self.flows, *self.films))

    def film_at(self, times: Vector) -> Matrix:
        return np.column_stack([np.interp(times, *rows.T) for rows in self.films])

    def trial(self, start: float, period: float, carry: float = 0.0) -> Trial:
        """Return a sample each ``period`` from ``start``, which becomes t = 0.

        The gauge sees the film ``carry`` seconds after the sensors do.
        """
        count = math.floor((self.end + carry - start) / period + 1e-6) + 1
        times: Vector = (np.arange(count, dtype=np.float64) * period).round(9)
        # OpenFOAM logs a flow at the end of the step that it held for; we stamp its beginning.
        middles = start + times + period / 2
        flow = np.column_stack(
            [rows[np.searchsorted(rows[:-1, 0], middles), 1] for rows in self.flows]
        )
        film = self.film_at(start + np.maximum(times - carry, 0))
        return Trial(Series(times, flow), Series(times, film))
