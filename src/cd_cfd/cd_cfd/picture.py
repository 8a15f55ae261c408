"""A picture of the film: through the die, from above, and at the sensors."""

from pathlib import Path

import numpy as np
from foamlib import FoamFieldFile
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cd_cfd.case import Case
from cd_cfd.dictionaries import ALPHA
from cd_cfd.mesh import Block, Mesh
from cd_model.arrays import Matrix
from cd_model.trial import Trial
from cd_model.units import MM, UM


def fractions(mesh: Mesh, saved: Path) -> list[tuple[Block, Matrix]]:
    """Return each block with its liquid fraction, as (z, y, x), at a saved time."""
    field = np.broadcast_to(FoamFieldFile(saved / ALPHA).internal_field, mesh.cells)
    parts = np.split(field, np.cumsum([block.cells for block in mesh.blocks])[:-1])
    return [
        (block, part.reshape(block.z.cells, block.y.cells, block.x.cells))
        for block, part in zip(mesh.blocks, parts, strict=True)
    ]


def film_map(mesh: Mesh, saved: Path) -> Matrix:
    """Return the thickness of the open film, as (y, x) on ``mesh.film_edges()``."""
    x, y = mesh.film_edges()
    film = np.zeros((len(y) - 1, len(x) - 1))
    for block, fraction in fractions(mesh, saved):
        if block.x.start >= 0:
            row, column = block.zone * mesh.across, int(np.abs(x - block.x.start).argmin())
            depth = np.tensordot(np.diff(block.z.edges), fraction, 1)
            film[row : row + block.y.cells, column : column + block.x.cells] += depth
    return film


def draw(case: Case | None, trial: Trial) -> Figure:
    """Draw the sensors' readings, under the film if ``case`` has saved fields."""
    saved = case.saved() if case else {}
    moments = [time for time in saved if case and time > case.study.settle - case.study.step]
    figure = Figure((9, 7.5 if moments else 3), dpi=100, layout="constrained")
    *fields, readings = figure.subplots(3 if moments else 1, squeeze=False)[:, 0]
    if case and moments:
        middle = moments[len(moments) // 2]
        _side(fields[0], case.study.mesh, saved[moments[0]])
        _above(figure, fields[1], case.study.mesh, saved[middle])
        fields[1].set_title(f"The film at t = {middle - case.study.origin:.2f} s", loc="left")
    readings.plot(trial.thickness.times, trial.thickness.values / UM, linewidth=0.9)
    readings.set(xlabel="t (s)", ylabel="thickness (µm)")
    readings.set_title("At the sensors", loc="left")
    return figure


def _side(axes: Axes, mesh: Mesh, saved: Path) -> None:
    for block, fraction in fractions(mesh, saved):
        if block.zone == (len(mesh.zone_edges) - 1) // 2:
            x, z, section = block.x.edges / MM, block.z.edges / MM, fraction[:, mesh.across // 2]
            axes.pcolormesh(x, z, section, cmap="Blues", vmin=0, vmax=1.2)
    axes.set(facecolor="0.6", xlim=(None, 5), ylim=(0, mesh.height / MM))
    axes.set(xlabel="from the lip (mm)", ylabel="above the web (mm)")
    axes.set_title("Steady state: the die in grey, the slurry in blue", loc="left")


def _above(figure: Figure, axes: Axes, mesh: Mesh, saved: Path) -> None:
    (x, y), film = mesh.film_edges(), film_map(mesh, saved) / UM
    # The meniscus at the lip would take the whole scale.
    beyond = film[:, x[:-1] >= 2 * MM]
    if mesh.across == 1:
        axes.stairs(film[0], x / MM, baseline=None)
        axes.set(ylabel="thickness (µm)", ylim=(0.9 * beyond.min(), 1.1 * beyond.max()))
    else:
        image = axes.pcolormesh(x / MM, y / MM, film, vmin=beyond.min(), vmax=beyond.max())
        figure.colorbar(image, ax=axes, label="thickness (µm)")
        axes.set(ylabel="across the web (mm)")
    axes.axvline(mesh.station / MM, color="0.2", linestyle=":")
    axes.set(xlabel="from the lip (mm)")
