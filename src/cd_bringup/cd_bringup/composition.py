"""A graph in one process."""

from collections.abc import Iterator
from contextlib import contextmanager

from rclpy.parameter import Parameter

from cd_bringup.arguments import Arguments
from cd_bringup.graph import Graph
from cd_ros.isolation import stay_on_this_host
from cd_ros.runtime import Runtime


@contextmanager
def composed(graph: Graph, arguments: Arguments) -> Iterator[Runtime]:
    """Yield a runtime with the graph's nodes. They talk over DDS, as separate processes would."""
    if graph.isolated:
        stay_on_this_host()
    levels = [arguments.log_level_of(member.program.name) for member in graph.members]
    with Runtime(
        ["--ros-args", *(part for each in levels for part in ("--log-level", each))]
    ) as runtime:
        for member in graph.members:
            overrides = [Parameter(key, value=value) for key, value in member.parameters.items()]
            runtime.add(
                member.program.node, namespace=arguments.namespace, parameter_overrides=overrides
            )
        yield runtime
