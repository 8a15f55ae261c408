"""What a plant shows at one instant."""

from dataclasses import dataclass

from cd_model.arrays import Vector


@dataclass(frozen=True, eq=False, slots=True)
class Sample:
    """The web's state and, if the gauge has a message now, its positions and thickness. SI."""

    speed: float
    web_position: float
    coating: bool
    position: Vector
    thickness: Vector | None
