"""Reading what OpenFOAM has logged. None of this needs OpenFOAM."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cd_cfd.case import Case
from cd_cfd.die import DieFile
from cd_cfd.logs import SENSOR, Logs, names_of
from cd_cfd.openfoam import Log
from cd_cfd.study import Study
from cd_cfd.trial import read_foreign_trial, read_trial
from cd_model.errors import InputError
from cell_fixtures import cell_like

TIMES = np.arange(1, 21) / 100
HEIGHT = 6e-4


def log_sensor(case, film, times=TIMES, name="sensor1", run="0", file="volFieldValue.dat"):
    head = "# Region : cellZone s\n# Volume : 3.6e-08\n# Time \tvolIntegrate(alpha.slurry)\n"
    volumes = np.asarray(film) * 3.6e-8 / HEIGHT
    return write(case / "postProcessing" / name / run / file, head, times, volumes)


def log_inlet(case, flow, name="inlet1"):
    path = case / "postProcessing" / name / "0/surfaceFieldValue.dat"
    return write(path, "# Area : 1.2e-04\n# Time \tsum(phi)\n", TIMES, -np.asarray(flow))


def write(path, head, times, values):
    path.parent.mkdir(parents=True, exist_ok=True)
    rows = zip(times, np.broadcast_to(values, len(times)), strict=True)
    path.write_text(head + "".join(f"{time:g} \t{value:.12e}\n" for time, value in rows))
    return path


def test_a_flow_is_stamped_when_it_began_and_a_film_is_per_real_footprint(tmp_path):
    log_inlet(tmp_path, np.where(TIMES > 0.105, 2e-6, 1e-6))
    log_sensor(tmp_path, 1e-4 + TIMES * 1e-5)
    trial = read_foreign_trial(tmp_path, HEIGHT, 0.01, start=0.05)
    assert trial.flow.values[4:6, 0] == pytest.approx([1e-6, 2e-6])
    assert trial.thickness.values[:, 0] == pytest.approx(1e-4 + TIMES[4:] * 1e-5)


def test_a_restart_replaces_what_it_repeats(tmp_path):
    log_inlet(tmp_path, 1e-6)
    log_sensor(tmp_path, 1e-4)
    log_sensor(tmp_path, 2e-4, TIMES[10:], run="0.1")
    log_sensor(tmp_path, 3e-4, TIMES[10:], run="0.1", file="volFieldValue_0.1.dat")
    film = read_foreign_trial(tmp_path, HEIGHT, 0.01).thickness.values[:, 0]
    assert film == pytest.approx([1e-4] * 10 + [3e-4] * 10)


def test_a_line_that_was_cut_short_is_left_out(tmp_path):
    log_inlet(tmp_path, 1e-6)
    path = log_sensor(tmp_path, 1e-4)
    path.write_text(path.read_text()[:-3])
    film = read_foreign_trial(tmp_path, HEIGHT, 0.01).thickness.values[:, 0]
    assert film == pytest.approx([1e-4] * 19)


def test_sensors_are_in_the_order_of_their_numbers(tmp_path):
    for name in ("s10", "s2", "s1"):
        log_sensor(tmp_path, 1e-4, name=name)
    assert names_of(tmp_path, SENSOR) == ["s1", "s2", "s10"]


@given(st.floats(0, 5))
def test_a_far_gauge_sees_the_film_later(carry):
    ramp = np.column_stack([TIMES, TIMES])
    film = Logs([ramp], [ramp]).trial(0.05, 0.01, carry).thickness
    assert film.values[:, 0] == pytest.approx(0.05 + np.maximum(film.times - carry, 0), abs=1e-7)
    assert film.values[-1, 0] > 0.19 - 1e-7


@pytest.mark.parametrize(
    ("flow", "film", "cause"),
    [
        (1e-6, np.where(TIMES > 0.1, np.nan, 1e-4), "line 14: the run diverged"),
        (1e-6, 1.0, "line 4: the run diverged"),
        (-1e-6, 1e-4, "flows outward"),
        (1e-6, 1e-4 + TIMES * 1e-4, "no steady film"),
        (1e-6, 0.0, "no steady film"),
    ],
)
def test_unsound_logs_are_no_data_set(tmp_path, flow, film, cause):
    log_inlet(tmp_path, flow)
    log_sensor(tmp_path, film)
    with pytest.raises(InputError, match=cause):
        read_trial(Case(tmp_path, Study(cell_like("cfd_quick"), DieFile(), "quick")))


@pytest.mark.parametrize(
    "line",
    [
        "Courant Number mean: 0.2 max: 130.05",
        "Courant Number mean: nan max: nan",
        "Phase-1 volume fraction = 0.36  Min(alpha.slurry) = 0  Max(alpha.slurry) = 1.18",
        "#1  Foam::sigFpe::sigHandler(int) at ??:?",
    ],
)
def test_divergence_is_found_in_a_log_that_ends_well(tmp_path, line):
    path = tmp_path / "log.interFoam"
    path.write_text(f"Courant Number mean: 0.1 max: 1.39\nTime = 0.25\n{line}\nEnd\n")
    with pytest.raises(InputError, match=r"diverged at t = 0\.25 s") as raised:
        Log(path).check()
    assert f"| {line}" in str(raised.value)
