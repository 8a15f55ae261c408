"""The ``devices`` section of a cell file: the tag maps of real equipment."""

from cd_model.documents import Section


class Devices(Section):
    """Which inputs come from equipment. The controller waits for those, and never assumes them."""

    @property
    def has_pumps(self) -> bool:
        return False

    @property
    def has_web(self) -> bool:
        return False

    @property
    def has_interlock(self) -> bool:
        return False
