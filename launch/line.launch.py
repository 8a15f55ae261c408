"""A real line: the drivers that the cell file names, the controller and identification."""

from cd_bringup.launching import launch_description


def generate_launch_description() -> object:
    return launch_description("line")
