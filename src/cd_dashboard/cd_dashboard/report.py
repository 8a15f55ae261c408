"""A recording's report, made by `cd-cell report` in a process of its own."""

import asyncio
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from cd_model.errors import InputError

PATIENCE_S = 600


async def make_report(module: str, bag: str) -> bytes:
    """Return the page, or raise InputError with the command's own words."""
    if not module:
        raise InputError("the dashboard's parameter report_module is not set")
    with tempfile.TemporaryDirectory(prefix="cd-cell-") as folder:
        page = Path(folder, "report.html")
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", module, "report", "--out", page, "--", bag),
            stdin=asyncio.subprocess.DEVNULL,
            stdout=asyncio.subprocess.DEVNULL,
            stderr=asyncio.subprocess.PIPE,
        )
        try:
            _, errors = await asyncio.wait_for(process.communicate(), PATIENCE_S)
        except TimeoutError as error:
            raise InputError(f"no report after {PATIENCE_S} s; run `cd-cell report`") from error
        finally:
            with suppress(ProcessLookupError):
                process.kill()
            await process.wait()
        if process.returncode:
            last = errors.decode(errors="replace").strip().rpartition("\n")[2]
            raise InputError(f"no report: {last.removeprefix('error: ') or 'its process ended'}")
        return page.read_bytes()
