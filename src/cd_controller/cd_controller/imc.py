"""Internal-model control: move the flows, through a filter, to those that cancel the error."""

import math
from collections.abc import Callable

from cd_controller.law import Situation
from cd_controller.limiter import Limiter
from cd_controller.objective import Objective
from cd_model.arrays import Vector

# Given the next effective flow, the final one and the situation: a command to try, or None.
Planner = Callable[[Vector, Vector, Situation], Vector | None]

_SAME_SPEED = 0.02


class InternalModel:
    """The estimate says which flows made the measured film, so the delay is outside the loop.

    The filter acts on the flows, not on the error. So whatever changes (mode, law, target or
    model), the flows go on from where they are. With a ``planner``, this law is mpc.
    """

    def __init__(
        self,
        objective: Objective,
        filter_time: float,
        limiter: Limiter,
        planner: Planner | None = None,
    ) -> None:
        self._objective, self._filter_time = objective, filter_time
        self._limiter, self._planner = limiter, planner
        self.start(limiter.limits.lowest, smoothly=True)

    def start(self, flow: Vector, smoothly: bool) -> None:
        self.flow = self._aim = flow
        self._profile: Vector | None = None
        self._target: Vector | None = None
        self._free_speed: float | None = None

    def step(self, now: Situation) -> Vector:
        if now.profile is not self._profile or now.target is not self._target:
            self._profile, self._target = now.profile, now.target
            self._aim = self._objective.best_flow(now.target - now.profile, now.cause)
        # On a slow web the delay is long, and the filter slows down with it.
        kept = math.exp(-now.elapsed * min(now.speed, 1.0) / self._filter_time)
        self.flow = self._aim + kept * (self.flow - self._aim)
        wanted = self.flow if now.speed == 1.0 else self.flow * now.speed
        if now.excitation is not None:
            wanted = wanted + now.excitation
        planned = self._planner(wanted, self._aim, now) if self._planner else None
        command = self._limiter.limit(
            wanted if planned is None else planned, now.previous, now.slew_time
        )
        if command is wanted or self._free_speed is None:
            self._free_speed = now.speed
        # No wind-up: the filter goes on from what was really commanded. But a limit that the
        # speed or the excitation ran into says nothing about the film that is wanted afterwards.
        same_speed = abs(now.speed / self._free_speed - 1) < _SAME_SPEED
        if command is not wanted and same_speed and now.excitation is None:
            self.flow = command / now.speed
        return command
