"""The block mesh. x runs with the web from the lip's end, y across it, and z up from it.

       +---------+
inlets | chamber |       +------ open to the air ------+
       |         +- lip -+                             | outlet
       +-------------------- web → --------------------+
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from cd_cfd.die import Shape
from cd_model.arrays import Vector
from cd_model.units import MM, UM

_FINE, _COARSE = 0.25 * MM, 0.5 * MM
_BEAD = 3 * MM
_RUN_OUT = 3 * MM
_CHAMBER, _LIP, _NEAR, _FAR = range(4)


@dataclass(frozen=True)
class Span:
    """A block's edge. ``growth`` is the size of its last cell over that of its first."""

    start: float
    end: float
    cells: int
    growth: float = 1.0

    @property
    def edges(self) -> Vector:
        sums = np.append(0, np.geomspace(1, self.growth, self.cells).cumsum())
        return np.asarray(self.start + (self.end - self.start) * sums / sums[-1])


@dataclass(frozen=True)
class Block:
    part: int
    zone: int
    upper: bool
    x: Span
    y: Span
    z: Span

    @property
    def cells(self) -> int:
        return self.x.cells * self.y.cells * self.z.cells


@dataclass(frozen=True, eq=False)
class Mesh:
    """``zone_edges`` are the zones' borders in y, and the sensors stand at x = ``station``.

    ``across`` is the cells to a zone, and 1 makes the mesh 2-D. ``refine`` multiplies the cells
    in x and z.
    """

    shape: Shape
    zone_edges: Vector
    station: float
    across: int
    refine: float

    @property
    def gap(self) -> float:
        return self.shape.gap_um * UM

    @property
    def height(self) -> float:
        """Of the domain over the open film."""
        return self.shape.air_height_mm * MM

    @property
    def cells(self) -> int:
        return sum(block.cells for block in self.blocks)

    @property
    def shortest(self) -> float:
        """The length of the shortest cell in x."""
        return min(float(np.diff(block.x.edges).min()) for block in self.blocks)

    @cached_property
    def blocks(self) -> list[Block]:
        """In blockMesh's order, which numbers each block's cells by x, then y, then z."""

        def span(start: float, end: float, cells: float, growth: float = 1.0) -> Span:
            return Span(start, end, max(round(cells * self.refine), 2), growth)

        lip, chamber = self.shape.lip_length_mm * MM, self.shape.chamber_length_mm * MM
        end = max(self.station, _BEAD) + _RUN_OUT
        along = {
            _CHAMBER: span(-lip - chamber, -lip, chamber / _FINE),
            _LIP: span(-lip, 0, lip / _FINE),
            _NEAR: span(0, _BEAD, 8, _COARSE / _FINE),
            _FAR: span(_BEAD, end, (end - _BEAD) / _COARSE),
        }
        gap, air = span(0, self.gap, 6), span(self.gap, self.height, 4, 5)
        above = {
            _CHAMBER: span(self.gap, self.shape.chamber_height_mm * MM, 8, 20),
            _NEAR: air,
            _FAR: air,
        }
        edges = self.zone_edges.tolist()
        return [
            Block(part, zone, z is not gap, x, Span(edges[zone], edges[zone + 1], self.across), z)
            for zone in range(len(edges) - 1)
            for part, x in along.items()
            for z in (gap, above.get(part))
            if z
        ]

    def film_edges(self) -> tuple[Vector, Vector]:
        """Return the cells' borders in x and in y over the open film."""
        film = [block for block in self.blocks if block.part >= _NEAR]
        x = np.concatenate([block.x.edges for block in film])
        y = np.concatenate([block.y.edges for block in film])
        return np.unique(x.round(12)), np.unique(y.round(12))

    def footprint(self, position: float, radius: float) -> tuple[float, float, float, float]:
        """Return a sensor's (x from, x to, y from, y to): whole cells, and at least one."""
        x, y = self.film_edges()
        return (*_cover(x, self.station, radius), *_cover(y, position, radius))

    def dictionary(self) -> dict[str, Any]:
        """Return blockMeshDict."""
        vertices: dict[tuple[float, float, float], int] = {}
        blocks: list[Any] = []
        patches: dict[str, list[list[int]]] = {}
        for block in self.blocks:
            spans = block.x, block.y, block.z
            corner = {
                (i, j, k): vertices.setdefault((x, y, z), len(vertices))
                for (i, x), (j, y), (k, z) in product(
                    *(enumerate((each.start, each.end)) for each in spans)
                )
            }
            hexahedron = [corner[i, j, k] for k in (0, 1) for i, j in _AROUND]
            counts, growth = [s.cells for s in spans], [float(s.growth) for s in spans]
            blocks += ["hex", hexahedron, counts, "simpleGrading", growth]
            for (axis, side), name in self._patches_of(block).items():
                face = [corner[(*pair[:axis], side, *pair[axis:])] for pair in _AROUND]  # type: ignore[index]
                patches.setdefault(name, []).append(face)
        sides = "empty" if self.across == 1 else "symmetryPlane"
        kinds = {"web": "wall", "die": "wall", "left": sides, "right": sides}
        return {
            "scale": 1,
            "vertices": [[float(each) for each in vertex] for vertex in vertices],
            "blocks": blocks,
            "boundary": [
                (name, {"type": kinds.get(name, "patch"), "faces": faces})
                for name, faces in patches.items()
            ],
        }

    def _patches_of(self, block: Block) -> dict[tuple[int, int], str]:
        part, upper = block.part, block.upper
        candidates = [
            (0, 0, f"inlet{block.zone + 1}", part == _CHAMBER),
            (0, 1, "die", part == _CHAMBER and upper),
            (0, 0, "die", part == _NEAR and upper),
            (0, 1, "outlet", part == _FAR),
            (1, 0, "left", block.zone == 0),
            (1, 1, "right", block.zone == len(self.zone_edges) - 2),
            (2, 0, "web", not upper),
            (2, 1, "die", part == _LIP or (part == _CHAMBER and upper)),
            (2, 1, "air", part >= _NEAR and upper),
        ]
        return {(axis, side): name for axis, side, name, applies in candidates if applies}


_AROUND = ((0, 0), (1, 0), (1, 1), (0, 1))


def _cover(edges: Vector, centre: float, radius: float) -> tuple[float, float]:
    distance = np.abs((edges[:-1] + edges[1:]) / 2 - centre)
    chosen = np.flatnonzero(distance <= max(radius, distance.min()) + 1e-9)
    return float(edges[chosen[0]]), float(edges[chosen[-1] + 1])
