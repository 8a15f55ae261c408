"""Tell a late frame from a clock that was set back."""

_FRAMES_TO_BELIEVE = 3


class StampOrder:
    """``went_back`` says whether the stamp last accepted began an earlier run of stamps."""

    def __init__(self) -> None:
        self._newest: int | None = None
        self._older: list[int] = []
        self.went_back = False

    def accepts(self, stamp: int) -> bool:
        self.went_back = False
        if self._newest is not None and stamp <= self._newest:
            rising = bool(self._older) and stamp > self._older[-1]
            self._older = [*self._older, stamp] if rising else [stamp]
            # A few late frames catch up with the newest; a clock that was set back does not.
            behind = self._newest - stamp > stamp - self._older[0]
            if len(self._older) < _FRAMES_TO_BELIEVE or not behind:
                return False
            self.went_back = True
        self._newest, self._older = stamp, []
        return True
