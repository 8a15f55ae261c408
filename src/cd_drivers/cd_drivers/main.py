"""The package's executables."""

from cd_ros.process import run_node


def gauge() -> int:
    return run_node("cd_drivers.gauge_node:GaugeNode")


def pumps() -> int:
    return run_node("cd_drivers.pump_node:PumpNode")


def web() -> int:
    return run_node("cd_drivers.web_node:WebNode")


def interlock() -> int:
    return run_node("cd_drivers.interlock_node:InterlockNode")


def handling() -> int:
    return run_node("cd_drivers.handling_node:HandlingNode")
