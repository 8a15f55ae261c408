"""The full simulated cell: plant, controller and identification."""

from cd_bringup.launching import launch_description


def generate_launch_description() -> object:
    return launch_description("sim")
