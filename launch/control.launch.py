"""The controller and identification, for a plant that someone else publishes."""

from cd_bringup.launching import launch_description


def generate_launch_description() -> object:
    return launch_description("control")
