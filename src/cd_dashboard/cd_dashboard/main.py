"""The package's executable."""

from cd_ros.process import run_node


def dashboard() -> int:
    return run_node("cd_dashboard.node:DashboardNode")
