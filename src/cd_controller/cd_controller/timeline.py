"""The controller's time line: the gauge's stamps, carried on by our own clock between samples."""

from cd_model.errors import InputError
from cd_model.units import NANOSECONDS

_FRAMES_TO_BELIEVE = 3
_LEAP_S = 5.0


class Timeline:
    """Maps stamps (ns, on the gauge's clock) to a time in s that never jumps.

    ``now`` is always our own clock, of which only differences are used. So hosts' clocks may
    disagree, and a bag may loop.
    """

    def __init__(self, stamp: int, now: float) -> None:
        self._stamp, self._time, self._now = stamp, 0.0, now
        self._sampled = False
        self._older: list[int] = []
        self.jumps = 0

    def at(self, now: float) -> tuple[int, float]:
        """Return the stamp and time of a command that answers no sample."""
        elapsed = now - self._now
        return self._stamp + round(elapsed * NANOSECONDS), self._time + elapsed

    def sample(self, stamp: int, now: float) -> float:
        """Return the time of a sample, or raise if it is out of order."""
        elapsed, step = now - self._now, (stamp - self._stamp) / NANOSECONDS
        if self._sampled and step <= 0:
            rising = bool(self._older) and stamp > self._older[-1]
            self._older = [*self._older, stamp] if rising else [stamp]
            # A few late frames catch up with the newest; a clock that was set back does not.
            behind = self._stamp - stamp > stamp - self._older[0]
            if len(self._older) < _FRAMES_TO_BELIEVE or not behind:
                raise InputError("is out of order: its stamp is not after the previous one")
        if not self._sampled or not 0 < step < elapsed + _LEAP_S:
            self.jumps += self._sampled
            step = elapsed
        self._stamp, self._time, self._now = stamp, self._time + step, now
        self._sampled, self._older = True, []
        return self._time
