"""The life of a process: signals, threads and exit codes. It imports nothing slow."""

import os
import signal
import sys
from types import FrameType

from cd_model.errors import InputError


def use_one_blas_thread() -> None:
    """Call before numpy is imported: BLAS's waiting threads take cores from the control loop."""
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")


class StopSignal:
    """Turns SIGINT and SIGTERM into a flag, so that a node can finish what it is doing."""

    _received = False

    @classmethod
    def install(cls) -> None:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, cls._receive)

    @classmethod
    def received(cls) -> bool:
        return cls._received

    @classmethod
    def _receive(cls, number: int, frame: FrameType | None) -> None:
        cls._received = True

    @staticmethod
    def ignore_from_now() -> None:
        """Let shutdown finish: a terminal and `ros2 launch` each send their own SIGINT."""
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)


def run_node(factory: str) -> int:
    """Run the node ``module:Class`` with this process's ROS arguments; return the exit code."""
    StopSignal.install()
    use_one_blas_thread()
    from cd_ros.runtime import Runtime

    try:
        with Runtime(sys.argv) as runtime:
            runtime.add(factory)
            runtime.spin_until_stopped()
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    return 0
