"""What a plant shows at one instant."""

from typing import NamedTuple

from cd_model.arrays import Vector


class Sample(NamedTuple):
    """The web's state and, if the gauge has a message now, its positions and thickness. SI."""

    speed: float
    web_position: float
    coating: bool
    position: Vector
    thickness: Vector | None
