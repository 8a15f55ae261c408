"""Hold an answer back until its client can hear it.

A client is a writer of requests and a reader of answers, and DDS announces the two separately. If
the news of the reader is late, Fast DDS blocks the server for 0.1 s and then drops the answer.
"""

import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from rclpy.action import ActionServer  # type: ignore[attr-defined]
from rclpy.node import Node
from rclpy.timer import Timer
from rclpy.topic_endpoint_info import TopicEndpointInfo

# DDS repeats lost news about once a second. A client that has died may never send it.
PATIENCE_S = 8.0
_RETRY_S = 0.05
_PARTICIPANT_BYTES = 12


@dataclass(frozen=True)
class _Held:
    services: Sequence[str]
    send: Callable[[], object]
    deadline: float


class Answers:
    """``every(period, callback)`` makes a timer on ``node``."""

    def __init__(self, node: Node, every: Callable[[float, Callable[[], None]], Timer]) -> None:
        self._node, self._every = node, every
        self._held: list[_Held] = []
        self._timer: Timer | None = None

    def when_heard(self, services: Sequence[str], send: Callable[[], object]) -> None:
        """Call ``send`` once every client of ``services``, by their full names, has its reader."""
        self._held.append(_Held(services, send, time.monotonic() + PATIENCE_S))
        self._release()
        if self._held:
            self._timer = self._timer or self._every(_RETRY_S, self._release)
            self._timer.reset()

    def _release(self) -> None:
        held, self._held = self._held, []
        for each in held:
            if time.monotonic() > each.deadline or all(map(self._is_heard, each.services)):
                each.send()
            else:
                self._held.append(each)
        if self._timer and not self._held:
            self._timer.cancel()

    def _is_heard(self, service: str) -> bool:
        # rclpy does not say who asked, so this looks at all of the service's clients.
        writers = self._node.get_publishers_info_by_topic(f"rq{service}Request", no_mangle=True)
        readers = self._node.get_subscriptions_info_by_topic(f"rr{service}Reply", no_mangle=True)
        return _by_participant(writers) <= _by_participant(readers)


class PatientActionServer(ActionServer):
    """Takes a goal up once its client can hear the acceptance, a cancellation and the result."""

    def __init__(
        self, node: Node, answers: Answers, kind: Any, name: str, **callbacks: Any
    ) -> None:
        super().__init__(node, kind, name, **callbacks)  # type: ignore[no-untyped-call]
        self._answers = answers
        self._services = [
            node.resolve_service_name(f"{name}/_action/{part}")
            for part in ("send_goal", "cancel_goal", "get_result")
        ]

    async def execute(self, taken_data: dict[str, Any]) -> None:
        execute, executor = super().execute, self._node.executor
        if goal := taken_data.pop("goal", None):
            self._answers.when_heard(
                self._services, lambda: executor.create_task(execute, {"goal": goal})
            )
        await execute(taken_data)  # type: ignore[no-untyped-call]


def _by_participant(endpoints: Iterable[TopicEndpointInfo]) -> Counter[bytes]:
    return Counter(bytes(each.endpoint_gid[:_PARTICIPANT_BYTES]) for each in endpoints)
