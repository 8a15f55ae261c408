"""The controller and identification against interFoam, in lockstep."""

from cd_bringup.launching import launch_description


def generate_launch_description() -> object:
    return launch_description("cfd")
