"""The whole controller without ROS. The node and the offline simulation both run it."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from cd_controller.design import Design, design, stand_in
from cd_controller.gauge_guard import GaugeGuard
from cd_controller.inputs import Inputs
from cd_controller.law import Situation
from cd_controller.limiter import Limiter
from cd_controller.observer import Observer
from cd_controller.supervisor import State, Supervisor
from cd_controller.timeline import Timeline
from cd_model.arrays import Vector, one_each
from cd_model.cell import Cell
from cd_model.cell_file import Law, Mode
from cd_model.errors import InputError
from cd_model.model import Model
from cd_model.transport import STOPPED


class Command(NamedTuple):
    stamp: int
    flow: Vector


class Loop:
    """Call ``sample`` for each gauge message and ``tick`` in each period without one.

    Stamps are nanoseconds on the gauge's clock; ``now`` is seconds on our own, from any origin.
    In ``shadow`` the commands reach no pump, so the internal model follows the delivered flows.
    """

    def __init__(
        self,
        cell: Cell,
        law: Law | None = None,
        mode: Mode = "auto",
        beta: float | None = None,
        shadow: bool = False,
        deadline: float = math.inf,
    ) -> None:
        control = cell.settings.control
        self.cell, self.shadow, self._deadline = cell, shadow, deadline
        self.limiter = Limiter(cell.limits)
        self.supervisor = Supervisor(cell, "manual")
        self.inputs = Inputs(cell, self.supervisor)
        self.guard = GaugeGuard(cell, self.supervisor.gauge_timeout)
        self.target = cell.target
        beta = control.beta if beta is None else beta
        self.design = self.prepare(cell.model or stand_in(cell), law or control.law, beta)
        self.observer: Observer | None = None
        self.command = self._manual = cell.flow
        # The last commands, newest last, for judging whether the pumps follow.
        self.recent: deque[Vector] = deque([cell.flow], maxlen=32)
        self.samples = self.commands = self.fallbacks = 0
        self.slew_time = 0.0
        self._timeline: Timeline | None = None
        self._time, self._now = -cell.period, 0.0
        self._measured = self._engaged = self._smoothly = self._on_known_speed = False
        self.set_mode(mode)

    def prepare(self, model: Model, law: Law, beta: float) -> Design:
        """Check a model, law and β together. Nothing changes until ``use``."""
        return design(self.cell, model, law, beta, self.limiter, self._deadline)

    def use(self, new: Design) -> None:
        """Go on with another model, law or β, from the present flows."""
        if self.observer and new.model is not self.design.model:
            self.observer.adopt(new.model)
        if self._engaged:
            new.law.start(self.design.law.flow, smoothly=True)
        self.design = new

    def check_mode(self, mode: Mode) -> None:
        if mode == "auto" and self.design.model.rejection:
            raise InputError(f"mode: auto is refused: {self.design.model.rejection}")

    def set_mode(self, mode: Mode) -> None:
        self.check_mode(mode)
        self.supervisor.mode = mode

    def set_flows(self, flow: Vector) -> None:
        """Set the manual flows, which are reached at the slew limit."""
        flow = one_each(flow, self.cell.zones, "flow", "zone")
        state = self.supervisor.state
        if self.supervisor.mode != "manual":
            raise InputError("flows can be set only in manual mode")
        if state in (State.STARTING, State.FAULT, State.SAFE):
            raise InputError(f"flows cannot be set now: {self.supervisor.reason}")
        if problem := self.cell.limits.violation(flow):
            raise InputError(f"flow: {problem}")
        self._manual = flow

    def sample(self, now: float, stamp: int, position: Vector, thickness: Vector) -> Command | None:
        """Answer a gauge message. One that is out of order gets no answer."""
        self.samples += 1
        self._timeline = self._timeline or Timeline(stamp, now)
        try:
            time = self._timeline.sample(stamp, now)
        except InputError as error:
            self.inputs.refuse("thickness", str(error), now)
            return None
        observer = self._observer(now, time, sampled=True)
        if observer is None:
            return None
        if self._watch(observer, now, time):
            try:
                observer.read(time, position, thickness)
                self._measured = True
            except InputError as error:
                self.inputs.refuse("thickness", str(error), now)
        return Command(stamp, self._step(observer, now, time))

    def tick(self, now: float, own_stamp: int) -> Command | None:
        """Command without a sample. ``own_stamp`` serves until the gauge has been heard."""
        self._timeline = self._timeline or Timeline(own_stamp, now)
        stamp, time = self._timeline.at(now)
        observer = self._observer(now, time, sampled=False)
        if observer is None:
            return None
        self._watch(observer, now, time)
        return Command(stamp, self._step(observer, now, time))

    def last_command(self, now: float) -> Command | None:
        """Return what to leave the pumps at: the present flows, with no excitation."""
        self.inputs.end_excitation()
        if self.supervisor.mode == "auto":
            self.supervisor.mode = "manual"
        return self.tick(now, 0) if self.observer else None

    def _observer(self, now: float, time: float, sampled: bool) -> Observer | None:
        inputs, cell = self.inputs, self.cell
        if self.observer is None:
            if not inputs.can_start(now, sampled):
                return None
            flow = cell.flow * inputs.speed if inputs.flow is None else inputs.flow
            self.command = self._manual = self.limiter.admit(flow, cell.flow)
            self._time, self._now = time - cell.period, now
        elif self._on_known_speed or not inputs.has_web:
            return self.observer
        # The first word from the web may show that its speed was never the nominal one.
        if self.observer is None or inputs.speed != 1.0:
            model, self._engaged = self.design.model, False
            self.observer = Observer(cell, model, self.guard, self._effective(), self._time)
        self._on_known_speed = inputs.has_web
        return self.observer

    def _effective(self) -> Vector:
        """Return the effective flow to take over from."""
        speed = self.inputs.speed
        # On a crawling web the pumps stand at their minimum, which is no film that anyone wants.
        if speed < STOPPED or (
            speed < 0.5 and (self._manual > self.cell.limits.highest * speed).any()
        ):
            return self.cell.flow
        return self._manual / speed

    def _watch(self, observer: Observer, now: float, time: float) -> bool:
        """Say whether there is moving film under the gauge, and count the time that there is."""
        elapsed, self._now = now - self._now, now
        film = self.inputs.speed >= STOPPED and observer.sees_film(time)
        if film:
            self.guard.watched += elapsed
        return film

    def _step(self, observer: Observer, now: float, time: float) -> Vector:
        inputs, guard, period = self.inputs, self.guard, self.cell.period
        elapsed = max(time - self._time, 0.0)
        self._time += elapsed
        self.slew_time = min(elapsed, period)
        blind = guard.watched - guard.used_at if self._measured else None
        state = self.supervisor.update(now, blind, inputs.pause)
        if state is State.AUTO:
            command = self._control(observer, now, min(elapsed, 5 * period))
        else:
            command = self.limiter.limit(self._wanted(state, now), self.command, self.slew_time)
        self.command = command
        self.recent.append(command)
        self.commands += 1
        applied = inputs.flow if self.shadow and inputs.flow is not None else command
        observer.transport.hold(self._time, applied, inputs.speed, inputs.coating)
        return command

    def _control(self, observer: Observer, now: float, elapsed: float) -> Vector:
        law, planner, estimate = self.design.law, self.design.planner, observer.estimate
        if not self._engaged:
            law.start(self._effective(), self._smoothly)
            self._engaged = True
        speed, excitation = self.inputs.speed, self.inputs.excitation(now)
        command = law.step(
            Situation(
                estimate.profile,
                estimate.cause,
                self.target,
                self.command,
                speed,
                elapsed,
                self.slew_time,
                excitation,
            )
        )
        self._manual = command if excitation is None else law.flow * speed
        if planner and planner.problem:
            self.fallbacks += 1
            self.inputs.notice(
                "solver_fallback", f"the solver {planner.problem}; imc stood in", now
            )
        return command

    def _wanted(self, state: State, now: float) -> Vector:
        """Return the flows for any state but auto."""
        if state is State.HOLD:
            if self._engaged and self.inputs.speed >= STOPPED:
                law = self.design.law
                law.start(law.flow, smoothly=True)
                self._manual = self.limiter.admit(law.flow * self.inputs.speed, self.command)
            return self._manual
        self._engaged, self._smoothly = False, state is not State.MANUAL
        if state is State.SAFE:
            self._manual = self.cell.safe_flow
        excitation = self.inputs.excitation(now) if state is State.MANUAL else None
        return self._manual if excitation is None else np.asarray(self._manual + excitation)
