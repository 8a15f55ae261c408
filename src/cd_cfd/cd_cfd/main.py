"""The package's executable."""

from cd_ros.process import run_node


def plant() -> int:
    return run_node("cd_cfd.node:CfdNode")
