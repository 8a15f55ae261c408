"""A graph as processes, for `ros2 launch`."""

import os
from typing import Any

from launch import LaunchContext, LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    OpaqueFunction,
    SetEnvironmentVariable,
    Shutdown,
    UnsetEnvironmentVariable,
)
from launch_ros.actions import Node

from cd_bringup.arguments import Arguments, parse_arguments
from cd_bringup.graphs import describe
from cd_ros.isolation import LOCAL_ONLY, REMOTE_SETTINGS


def launch_description(name: str) -> Any:
    """Return what a launch file returns for the graph ``name``."""
    declared = [
        DeclareLaunchArgument(key, default_value="", description=field.description)
        for key, field in Arguments.model_fields.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=_actions, args=[name])])


def _actions(context: LaunchContext, name: str) -> list[Any]:
    given = {key: context.launch_configurations[key] for key in Arguments.model_fields}
    arguments = parse_arguments(given)
    graph = describe(name, arguments)
    actions = []
    if graph.isolated:
        actions += [SetEnvironmentVariable(key, value) for key, value in LOCAL_ONLY.items()]
        actions += [UnsetEnvironmentVariable(key) for key in REMOTE_SETTINGS if key in os.environ]
    return actions + [
        Node(
            package=member.program.package,
            executable=member.program.name,
            namespace=arguments.namespace,
            parameters=[member.parameters],
            ros_arguments=["--log-level", arguments.log_level_of(member.program.name)],
            output="screen",
            # A second recorder would find its folder taken.
            respawn=graph.respawn and "record" not in member.parameters,
            respawn_delay=1.0,
            on_exit=_on_exit,
        )
        for member in graph.members
    ]


def _on_exit(event: Any, context: LaunchContext) -> Any:
    """End the graph when a node has refused its input, or a timed run is over. Not on a crash."""
    if event.returncode == 2 and not context.is_shutdown:
        raise RuntimeError(f"{event.process_name} refused its input; its message is above")
    return (
        Shutdown(reason=f"{event.process_name} has ended")
        if event.returncode == 0 and event.cmd[0].endswith("plant")
        else None
    )
