"""A recorded trial, fed to identification and to a controller in shadow."""

from cd_bringup.launching import launch_description


def generate_launch_description() -> object:
    return launch_description("replay")
