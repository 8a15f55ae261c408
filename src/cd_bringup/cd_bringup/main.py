"""The cd-cell executable."""

import sys

from cd_model.errors import InputError
from cd_ros.process import StopSignal, use_one_blas_thread


def main() -> None:
    use_one_blas_thread()
    if sys.argv[1:2] == ["run"]:
        StopSignal.install()  # before the imports: a graph ends cleanly however early it is stopped
    try:
        from cd_bringup.commands import app

        app(prog_name="cd-cell")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)
