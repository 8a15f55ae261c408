"""Running OpenFOAM's programs without waiting for them, and judging the solver's log."""

import os
import re
import shutil
import signal
import subprocess
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from cd_model.errors import InputError

SOLVER = "interFoam"
PREPARATION = (["blockMesh"], ["topoSet"], ["setFields"])
_DEBIAN_HOME = Path("/usr/share/openfoam")
# The ranks are all on this host, so they need no network.
LOCAL_MPI = {"OMPI_MCA_btl": "self,vader", "OMPI_MCA_oob_tcp_if_include": "lo"}

_TIME = re.compile(r"Time = ([-+.\de]+)\s*$")
_COURANT = re.compile(r"Courant Number mean: \S+ max: (\S+)")
_FRACTION = re.compile(r"Phase-1 .* Min\(alpha\S*\) = (\S+)\s+Max\(alpha\S*\) = (\S+)")
_CRASH = re.compile(r"FOAM FATAL|sigFpe::sigHandler|sigSegv::sigHandler")
# A sound run's first step reaches a Courant number of 7.5 on the fine mesh, 1.4 on the others.
_MOST_COURANT, _MOST_EXCESS = 10.0, 0.1
_QUOTED = 12


def is_installed() -> bool:
    return shutil.which(SOLVER) is not None


def require_openfoam(ranks: int = 1) -> None:
    if not is_installed():
        raise InputError(
            f"OpenFOAM is needed, and {SOLVER} is not on PATH. On Debian or Ubuntu: "
            "sudo apt-get install openfoam. If it is installed elsewhere, source its etc/bashrc."
        )
    if ranks > 1 and not shutil.which("mpirun"):
        raise InputError("mpirun is not on PATH. On Debian: sudo apt-get install openmpi-bin")


def solving(ranks: int = 1) -> list[list[str]]:
    """Return the commands that solve a prepared case."""
    if ranks == 1:
        return [[SOLVER]]
    return [
        ["decomposePar"],
        ["mpirun", "-np", str(ranks), SOLVER, "-parallel"],
        ["reconstructPar"],
    ]


def log_name(command: list[str]) -> str:
    return f"log.{SOLVER if SOLVER in command else command[0]}"


class Log:
    """Follows a growing log. ``time`` is the step that the solver has begun."""

    def __init__(self, path: Path) -> None:
        self.path, self.time = path, 0.0
        self._offset = 0
        self._recent: deque[str] = deque(maxlen=_QUOTED)

    def check(self) -> None:
        """Read what is new, and raise if it shows divergence: a run can diverge and exit 0."""
        with self.path.open("rb") as file:
            file.seek(self._offset)
            for raw in file:
                if not raw.endswith(b"\n"):
                    break
                self._offset += len(raw)
                line = raw.decode(errors="replace").rstrip()
                if line:
                    self._recent.append(line)
                if cause := self._judge(line):
                    if _CRASH.search(line):
                        self._recent += file.read(600).decode(errors="replace").splitlines()[:6]
                    raise self.error(cause)

    def error(self, cause: str) -> InputError:
        quoted = "".join(f"\n  | {line[:200]}" for line in self._recent)
        return InputError(f"{self.path}: {cause}{quoted}")

    def _judge(self, line: str) -> str | None:
        sound = True
        try:
            if match := _TIME.match(line):
                self.time = float(match[1])
            elif match := _COURANT.match(line):
                sound = float(match[1]) < _MOST_COURANT
            elif match := _FRACTION.match(line):
                sound = float(match[1]) > -_MOST_EXCESS and float(match[2]) < 1 + _MOST_EXCESS
        except ValueError:  # ranks can write into each other's lines
            return None
        if not sound or "sigFpe::sigHandler" in line:
            return (
                f"the run diverged at t = {self.time:g} s; "
                "try a lower numerics.courant, or a narrower die.gap_um"
            )
        return "OpenFOAM stopped with an error" if _CRASH.search(line) else None


class Job:
    """Commands that run one after another in a case, for as long as ``poll`` is called."""

    def __init__(self, folder: Path, commands: Iterable[list[str]]) -> None:
        self._folder, self._commands = folder.resolve(), deque(commands)
        self.time = 0.0
        self._start_next()

    def poll(self) -> bool:
        """Return whether all have ended well. A failure raises, and leaves nothing running."""
        code = self._process.poll()
        try:
            self._log.check()
        except InputError:
            self.stop()
            raise
        self.time = max(self.time, self._log.time)
        if code:
            how = f"was ended by signal {-code}" if code < 0 else f"failed with exit code {code}"
            raise self._log.error(f"{self._program} {how}")
        if code is not None and self._commands:
            self._start_next()
            return False
        return code is not None

    def stop(self) -> None:
        self._commands.clear()
        # SIGTERM first, which mpirun passes on to its ranks.
        for number, patience in ((signal.SIGTERM, 5), (signal.SIGKILL, None)):
            if self._process.poll() is None:
                os.killpg(self._process.pid, number)
                with suppress(subprocess.TimeoutExpired):
                    self._process.wait(patience)

    def _start_next(self) -> None:
        command = self._commands.popleft()
        self._program, self._log = command[0], Log(self._folder / log_name(command))
        # Debian's package needs only this variable, and its etc/bashrc does not work.
        home = {"WM_PROJECT_DIR": str(_DEBIAN_HOME)} if _DEBIAN_HOME.is_dir() else {}
        # So that the solver ends even if we are killed outright.
        guard = ["setpriv", "--pdeathsig", "TERM"] if shutil.which("setpriv") else []
        try:
            with self._log.path.open("wb") as log:
                self._process = subprocess.Popen(
                    [*guard, *command],
                    cwd=self._folder,
                    env={**home, **LOCAL_MPI, **os.environ, "PWD": str(self._folder)},
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    # Out of reach of a terminal's Ctrl-C, which would look like a crash.
                    process_group=0,
                )
        except OSError as error:
            raise InputError(f"{self._folder}: {command[0]} cannot run: {error}") from error
