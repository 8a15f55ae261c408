"""The dynamics step by step, with the delay as a length of web between the die and the gauge."""

from bisect import bisect_right
from functools import lru_cache

import numpy as np

from cd_model.arrays import Matrix, Vector
from cd_model.dynamics import Dynamics

# Below this share of the nominal speed, the web counts as stopped.
STOPPED = 0.02


class Transport:
    """Remembers what the die laid on the web, until the gauge has seen it.

    The simulated plant and the controller's internal model are both one of these. Speeds are
    shares of the nominal speed and lengths are seconds of travel at that speed, so the gauge is
    ``dynamics.delay`` downstream. It starts as if ``flow`` had been held for ever.
    """

    def __init__(self, dynamics: Dynamics, flow: Vector, time: float = 0.0) -> None:
        self._use(dynamics)
        # One entry for each call of hold(); a state is the rows x, x' and u.
        self._times = [time]
        self._lengths = [0.0]
        self._speeds = [1.0]
        self._states = [np.array([flow, np.zeros_like(flow), flow])]
        # Lengths at which coating stopped, started again, stopped, ...
        self._edges: list[float] = []

    def _use(self, dynamics: Dynamics) -> None:
        self._dynamics = dynamics
        output = np.array([1, dynamics.b1 / dynamics.c0, 0])
        # Keyed by nanoseconds, so that an evenly sampled run computes each of them once.
        self._advance = lru_cache(64)(lambda ns: dynamics.hold(ns * 1e-9))
        self._output = lru_cache(64)(lambda ns: output @ dynamics.hold(ns * 1e-9))

    def hold(self, time: float, flow: Vector, speed: float = 1.0, coating: bool = True) -> None:
        """From ``time`` on the die gets ``flow``, and the web runs at ``speed``.

        Thickness goes as flow over speed, so the dynamics are driven by that ratio.
        """
        elapsed = max(time - self._times[-1], 0.0)
        time = self._times[-1] + elapsed
        length = self._lengths[-1] + self._speeds[-1] * elapsed
        state: Matrix = self._advance(round(elapsed * 1e9)).dot(self._states[-1])
        if speed < STOPPED:
            speed = 0.0
        else:
            state[2] = flow if speed == 1.0 else flow / speed
        if coating == (len(self._edges) % 2 == 1):
            self._edges.append(length)
        if length == self._lengths[-1] and len(self._times) > 1:
            self._times[-1], self._speeds[-1], self._states[-1] = time, speed, state
            return
        self._times.append(time)
        self._lengths.append(length)
        self._speeds.append(speed)
        self._states.append(state)
        if len(self._times) % 256 == 0:
            self._forget(length - 2 * self._dynamics.delay - 2.0)

    def length(self, time: float) -> float:
        """Return how much web had passed the die at ``time``."""
        entry = -1 if time >= self._times[-1] else max(bisect_right(self._times, time) - 1, 0)
        return self._lengths[entry] + self._speeds[entry] * (time - self._times[entry])

    def at_gauge(self, time: float) -> Vector:
        """Return the effective flow (zones,) that made the film now under the gauge."""
        laid = self.length(time) - self._dynamics.delay
        entry = max(bisect_right(self._lengths, laid) - 1, 0)
        speed = self._speeds[entry]
        elapsed = max(laid - self._lengths[entry], 0.0) / speed if speed else 0.0
        flow: Vector = self._output(round(elapsed * 1e9)).dot(self._states[entry])
        return flow

    def is_coated(self, time: float, margin: float = 0.0) -> bool:
        """Say whether the web under the gauge carries film, for ``margin`` either way."""
        if not self._edges:
            return True
        laid = self.length(time) - self._dynamics.delay + 1e-9
        passed = bisect_right(self._edges, laid - margin)
        return passed % 2 == 0 and passed == bisect_right(self._edges, laid + margin)

    def change_dynamics(self, dynamics: Dynamics) -> None:
        """Go on with other dynamics, and the same history of flows."""
        self._use(dynamics)
        self._states[0][:2] = self._states[0][2] * [[1], [0]]
        for entry in range(1, len(self._times)):
            elapsed = round((self._times[entry] - self._times[entry - 1]) * 1e9)
            self._states[entry][:2] = (self._advance(elapsed) @ self._states[entry - 1])[:2]

    def _forget(self, length: float) -> None:
        old = max(bisect_right(self._lengths, length) - 1, 0)
        del self._times[:old], self._lengths[:old], self._speeds[:old], self._states[:old]
        del self._edges[: bisect_right(self._edges, length) // 2 * 2]
