"""Drive a cell from a script: its services, its action and its topics, one call at a time."""

from collections.abc import Callable
from typing import Any

from rclpy.action import ActionClient  # type: ignore[attr-defined]

from cd_model.errors import InputError
from cd_msgs.action import Identify
from cd_ros.node import CellNode
from cd_ros.runtime import Runtime
from cd_ros.topics import Topic


class Client(CellNode):
    """Make one with ``Client.on(runtime)``. Each call serves the runtime while it waits."""

    def __init__(self, runtime: Runtime, timeout: float, **options: Any) -> None:
        super().__init__("cell_client", **options)
        self._runtime, self._timeout = runtime, timeout
        self._callers: dict[str, Any] = {}
        self._identify = ActionClient(self, Identify, "identify")

    @staticmethod
    def on(runtime: Runtime, namespace: str = "/", timeout: float = 60.0) -> "Client":
        return runtime.create(Client, runtime=runtime, timeout=timeout, namespace=namespace)

    def wait(
        self, condition: Callable[[], object], what: str, timeout: float | None = None
    ) -> None:
        """Serve until ``condition()``, or raise with ``what`` was waited for."""
        timeout = timeout or self._timeout
        if not self._runtime.spin(lambda: bool(condition()), timeout):
            raise InputError(f"waited {timeout:g} s for {what} in vain")

    def listen(self, topic: Topic) -> list[Any]:
        """Return a list that grows with the topic's messages."""
        messages: list[Any] = []
        self.subscribe_to_all(topic, messages.append)
        return messages

    def call(self, kind: Any, name: str, /, **fields: Any) -> Any:
        """Call a service, and return its response."""
        caller = self._callers[name] = self._callers.get(name) or self.create_client(kind, name)
        self.wait(caller.service_is_ready, f"the service {name}")
        return self._outcome(caller.call_async(kind.Request(**fields)), f"an answer from {name}")

    def start_trial(self, on_feedback: Callable[[Any], None] | None = None, **fields: Any) -> Any:
        """Send an ``identify`` goal, and return its handle."""
        self.wait(self._identify.server_is_ready, "the action identify")
        feedback = on_feedback and (lambda message: on_feedback(message.feedback))
        sent = self._identify.send_goal_async(Identify.Goal(**fields), feedback)
        return self._outcome(sent, "the goal to be accepted")

    def trial_result(self, handle: Any, timeout: float | None = None) -> Any:
        """Return the result of a trial, once it has ended."""
        return self._outcome(handle.get_result_async(), "the trial to end", timeout).result

    def _outcome(self, future: Any, what: str, timeout: float | None = None) -> Any:
        self.wait(future.done, what, timeout)
        return future.result()
