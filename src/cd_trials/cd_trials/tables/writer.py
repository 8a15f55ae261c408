"""A trial as CSV, which the table reader takes back."""

import csv
from pathlib import Path

import numpy as np

from cd_model.arrays import Matrix
from cd_model.files import replacing
from cd_model.trial import Trial

_BLOCK = 10_000


def as_text(name: str) -> str:
    """Return a name that a spreadsheet will show, and not run as a formula."""
    return f"'{name}" if name.lstrip()[:1] in tuple("=+-@") or name[:1] in tuple("\t\r") else name


def write_table(path: Path, names: list[str], table: Matrix) -> None:
    """Write (rows, columns) in full precision. NaN is an empty cell."""
    with replacing(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerow(map(as_text, names))
        for start in range(0, len(table), _BLOCK):
            rows = table[start : start + _BLOCK].tolist()
            file.write("".join(",".join(map(repr, row)) + "\n" for row in rows).replace("nan", ""))


def write_trial(path: Path, trial: Trial) -> int:
    """Write a row for each time with a flow or a thickness, and return how many.

    Flows and the web hold between their samples; thickness is empty where it was not measured.
    """
    measured = trial.thickness.times.round(9)
    times = np.union1d(trial.flow.times.round(9), measured)
    thickness = np.full((len(times), trial.thickness.values.shape[1]), np.nan)
    thickness[np.searchsorted(times, measured)] = trial.thickness.values
    flow = trial.flow.held_at(times)
    flow[times < trial.flow.times[0] - 1e-9] = np.nan
    zones = range(1, flow.shape[1] + 1)
    # A heading in mL/min would be wrong above values in SI.
    names = [f"q{n}" for n in zones] + [f"h{n + 1}" for n in range(thickness.shape[1])]
    names = ["t", *(names if trial.si else [*trial.input_names, *trial.output_names])]
    parts = [times[:, None], flow, thickness]
    if trial.web:
        names += ["speed", "coating"]
        parts.append(trial.web.held_at(times))
    if trial.excitation and trial.excitation.values.any():
        names += [f"excitation{n}" for n in zones]
        parts.append(
            trial.excitation.held_at(times) * (times >= trial.excitation.times[0] - 1e-9)[:, None]
        )
    write_table(path, names, np.hstack(parts))
    return len(times)
