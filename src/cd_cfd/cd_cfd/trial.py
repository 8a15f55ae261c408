"""Run a case through its trial, and turn a finished case into a data set."""

import math
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from cd_cfd import logs, openfoam
from cd_cfd.case import Case
from cd_cfd.dictionaries import numbered
from cd_cfd.logs import Logs
from cd_cfd.study import Study
from cd_model.arrays import Matrix, Vector
from cd_model.errors import InputError
from cd_model.trial import Trial
from cd_model.units import UM

_STEADY_WINDOW, _STEADY_SPREAD = 0.15, 0.005
_MOST_SAMPLES = 10_000_000


def trial_flows(study: Study, excitation: Callable[[float], Vector], duration: float) -> Matrix:
    """Return (periods, zones): the excitation, then nominal until its film has passed."""
    cell = study.cell
    tail = 1.5 * study.mesh.station / cell.web_speed + 2 * cell.period
    times = np.arange(math.ceil((duration + tail) / cell.period)) * cell.period
    flows = np.array([cell.flow + excitation(each) for each in times])
    for extreme in (flows.min(axis=0), flows.max(axis=0)):
        if (extreme < cell.limits.lowest - 1e-15).any() or (
            extreme > cell.limits.highest + 1e-15
        ).any():
            raise InputError(f"{cell.source}: limits: the PRBS exceeds them; lower its amplitude")
    return flows


def read_logs(case: Case) -> Logs:
    cell = case.study.cell
    inlets, sensors = numbered("inlet", cell.zones), numbered("sensor", cell.sensors)
    return Logs.read(case.path, inlets, sensors, case.study.mesh.height)


def steady_film(case: Case, logged: Logs) -> Vector:
    """Return the film at the end of settling, if it has stopped changing by then."""
    study = case.study
    if logged.end < study.settle - study.step / 2:
        raise InputError(f"{case.path}: the logs end at {logged.end:g} s, before the steady state")
    film = logged.film_at(np.linspace(1 - _STEADY_WINDOW, 1, 100) * study.settle)
    spread = np.ptp(film, axis=0).max()
    if spread > _STEADY_SPREAD * study.film.mean() or film.min() < 0.1 * study.film.min():
        raise InputError(
            f"{case.path}: there is no steady film after {study.settle:g} s: it is "
            f"{film.min() / UM:.1f} to {film.max() / UM:.1f} µm. Raise numerics.settle_s; or the "
            "bead draws in air, which a narrower die.gap_um prevents"
        )
    return np.asarray(film[-1])


def run_trial(case: Case, ranks: int, progress: Callable[[str, float], None]) -> None:
    """Mesh and solve a written case. A film that does not settle ends the run early."""
    study, end, steady = case.study, case.end, False
    shown = ("", 0.0)
    job = openfoam.Job(case.path, [*openfoam.PREPARATION, *openfoam.solving(ranks)])
    try:
        while not job.poll():
            if not steady and job.time > study.settle + 2 * study.step:
                steady_film(case, read_logs(case))
                steady = True
            phase = "PRBS" if steady else "settling" if job.time else "meshing"
            # Without a terminal each report is a line, and a run can take hours.
            if shown != (shown := (phase, round(job.time / end, 2))):
                progress(*shown)
            time.sleep(0.05)
    finally:
        job.stop()


def read_trial(case: Case) -> Trial:
    """Return the trial of a case of ours, from its steady state on."""
    _check_solver_log(case.path)
    study, logged = case.study, read_logs(case)
    steady_film(case, logged)
    return logged.trial(study.origin, study.cell.period, study.carry)


def read_foreign_trial(
    folder: Path,
    height: float,
    period: float,
    start: float | None = None,
    inlets: Sequence[str] = (),
    sensors: Sequence[str] = (),
) -> Trial:
    """Return the trial in any case that logs sum(phi) at inlets and volIntegrate at sensors."""
    _check_solver_log(folder)
    inlets = inlets or logs.names_of(folder, logs.INLET)
    sensors = sensors or logs.names_of(folder, logs.SENSOR)
    logged = Logs.read(folder, inlets, sensors, height)
    if start is None:
        start = math.ceil(logged.start / period - 1e-6) * period
    if not logged.start - period <= start <= logged.end - period:
        raise InputError(
            f"{folder}: the logs run from {logged.start:g} to {logged.end:g} s, "
            f"which leaves no samples of {period:g} s from {start:g} s"
        )
    if (logged.end - start) / period > _MOST_SAMPLES:
        raise InputError(f"--dt: {period:g} s gives more than {_MOST_SAMPLES:,} samples")
    return logged.trial(start, period)


def _check_solver_log(folder: Path) -> None:
    path = folder / openfoam.log_name([openfoam.SOLVER])
    if path.is_file():
        openfoam.Log(path).check()
