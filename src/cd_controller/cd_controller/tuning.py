"""Choose the filter of imc and mpc from a model and its uncertainty, and say what it gives."""

import math
from dataclasses import dataclass

import numpy as np

from cd_controller.margins import Response, critical_gain, delay_margin, frequencies
from cd_controller.objective import Objective, gain_noise
from cd_controller.proportional import critical_beta
from cd_model.arrays import Matrix, Vector
from cd_model.cell import Cell
from cd_model.model import Model
from cd_model.response import sampled_response

# How many crossings a scanning gauge's estimate needs to take up a change in the profile.
SCANS_TO_SETTLE = 8


@dataclass(frozen=True)
class Tuning:
    """``peak`` is max |T| ℓ over frequency: below 1, every plant in the uncertainty is stable."""

    filter_time: float
    gain_uncertainty: float
    delay_uncertainty: float
    peak: float


@dataclass(frozen=True, eq=False)
class Assessment:
    """``gain_margin`` is the factor on the plant's gain, ``delay_margin`` in s, at instability.

    Column k of ``shapes`` (sensors, modes) is the profile that mode k moves; ``strengths`` is its
    share of the strongest mode's gain, and ``corrected`` the share of it that control removes.
    ``shortest_wave`` is the shortest wavelength in m of which control removes half.
    """

    tuning: Tuning
    gain_margin: float
    delay_margin: float
    settling: float
    critical_beta: float
    strengths: Vector
    corrected: Vector
    shapes: Matrix
    shortest_wave: float


def _closed_loop(plant: Response, frequency: Vector, period: float, filter_time: float) -> Response:
    """Return T = F G: with a true model, the internal-model loop is open."""
    kept = math.exp(-period / filter_time)
    return np.asarray(plant * (1 - kept) / (1 - kept * np.exp(-1j * frequency * period)))


def tune(cell: Cell, model: Model, objective: Objective) -> Tuning:
    """Return the fastest filter whose peak is halfway between its floor and instability.

    The floor is the gain uncertainty itself, since T(0) = 1 whatever the filter.
    """
    control, dynamics = cell.settings.control, model.dynamics
    weakest = max(objective.strengths[min(model.gain.shape) - 1], objective.cut)
    gain_error = max(control.gain_uncertainty, gain_noise(model) / weakest)
    delay_std = float(np.nan_to_num(model.quality.delay_std)) if model.quality else 0.0
    delay_error = max(
        control.delay_uncertainty * dynamics.delay, min(2 * delay_std, dynamics.delay)
    )

    frequency = np.geomspace(
        0.01 / (dynamics.delay + dynamics.settling + cell.period), math.pi / cell.period, 400
    )
    plant = dynamics.frequency_response(frequency, cell.period)
    worst = np.abs((1 + gain_error) * np.exp(1j * np.minimum(frequency * delay_error, math.pi)) - 1)

    def peak(filter_time: float) -> float:
        return float((abs(_closed_loop(plant, frequency, cell.period, filter_time)) * worst).max())

    if control.filter_s:
        return Tuning(control.filter_s, gain_error, delay_error, peak(control.filter_s))
    # Faster than the die or the gauge, a filter would only pass noise to the pumps.
    fast = max(dynamics.lag, cell.gauge_period, cell.period)
    slow = 100 * (fast + dynamics.delay + dynamics.settling)
    for _ in range(30):
        middle = math.sqrt(fast * slow)
        fast, slow = (fast, middle) if peak(middle) <= (1 + gain_error) / 2 else (middle, slow)
    return Tuning(slow, gain_error, delay_error, peak(slow))


def assess(cell: Cell, model: Model) -> Assessment:
    """Return the tuning for ``model``, with its margins and what it cannot correct."""
    objective = Objective(model, cell.settings.control, cell.flow)
    tuning, dynamics = tune(cell, model, objective), model.dynamics
    frequency = frequencies(dynamics, cell.period)
    plant = dynamics.frequency_response(frequency, cell.period)
    closed = _closed_loop(plant, frequency, cell.period, tuning.filter_time)

    span = dynamics.delay + 2 * dynamics.settling + 6 * tuning.filter_time
    period = max(cell.period, span / 100_000)
    steps = np.arange(1, span / period + 2)[:, None]
    step = sampled_response(dynamics, period, 1 - np.exp(-steps * period / tuning.filter_time))
    settling = (np.flatnonzero(abs(step[:, 0] - 1) > 0.02)[-1] + 1) * period
    settling += cell.gauge_period - cell.period + SCANS_TO_SETTLE * (cell.scan_time or 0)

    modes = min(model.gain.shape)
    directions = objective.directions[:, :modes]
    shapes = model.gain @ directions
    return Assessment(
        tuning,
        1 + critical_gain(closed),
        delay_margin(frequency, closed / (1 - closed)),
        float(settling),
        critical_beta(dynamics, max(cell.period, cell.gauge_period)),
        objective.strengths[:modes] / objective.strengths[0],
        np.diag(directions.T @ objective.resolution @ directions),
        shapes / np.maximum(np.abs(shapes).max(axis=0), 1e-300),
        _shortest_wave(cell, model, objective),
    )


def _shortest_wave(cell: Cell, model: Model, objective: Objective) -> float:
    positions = cell.geometry.positions
    if len(positions) < 2:
        return math.inf
    shortest = math.inf
    for wavelength in np.geomspace(4 * np.ptp(positions), 2 * np.diff(positions).min(), 200):
        wave = np.exp(2j * math.pi * positions / wavelength)
        left = wave - model.gain @ (objective.inverse @ wave)
        if np.linalg.norm(left) > 0.5 * np.linalg.norm(wave):
            break
        shortest = float(wavelength)
    return shortest
