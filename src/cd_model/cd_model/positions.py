"""Match the positions in a gauge message to a cell's sensors."""

import numpy as np

from cd_model.arrays import Indices, Vector
from cd_model.errors import InputError
from cd_model.units import MM


class SensorMap:
    """``positions`` are the cell's. Only a ``scanning`` gauge may send some of them."""

    def __init__(self, positions: Vector, scanning: bool) -> None:
        self._positions, self._scanning = positions, scanning
        self._as_bytes = positions.tobytes()
        self._borders = (positions[1:] + positions[:-1]) / 2
        # A moving head reads between the nominal positions; a fixed sensor stands on its own.
        pitch = np.gradient(positions) if len(positions) > 1 else np.array([np.inf])
        self._reach = pitch * (0.51 if scanning else 0.25)

    def sensors(self, position: Vector, count: int) -> Indices | None:
        """Return the sensor of each of ``count`` readings, or None for all of them in order."""
        total = len(self._positions)
        if count == total and (not len(position) or position.tobytes() == self._as_bytes):
            return None
        if count != total and not self._scanning:
            raise InputError(f"has {count} values, but the cell has {total} sensors")
        if len(position) != count or not count:
            raise InputError(f"has {count} values and {len(position)} positions")
        sensors = self._borders.searchsorted(position)
        near = np.abs(position - self._positions[sensors]) <= self._reach[sensors]
        if not near.all():
            raise InputError(f"has a position, {position[~near][0] / MM:g} mm, with no sensor")
        if not self._scanning and len(set(sensors.tolist())) != total:
            raise InputError("names one position twice")
        return sensors
