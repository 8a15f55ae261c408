"""Run an emulator in a terminal: faults are typed on standard input, and Ctrl-C ends it."""

import asyncio
import os
import signal
import threading
from collections.abc import Callable
from contextlib import suppress

from cd_drivers.emulator.emulator import FAULTS, Emulator
from cd_model.errors import InputError


async def run_console(
    emulator: Emulator,
    on_serving: Callable[[], None],
    say: Callable[[str], None],
    until: Callable[[], bool],
) -> None:
    loop = asyncio.get_running_loop()

    def obey(order: str) -> None:
        try:
            emulator.inject(order)
            say(f"done: {order}")
        except InputError as error:
            say(f"error: {error}")

    def listen() -> None:
        rest = b""
        # Not sys.stdin: a thread that waits in its buffer aborts the interpreter's exit.
        with suppress(OSError, RuntimeError):
            while data := os.read(0, 4096):
                *lines, rest = (rest + data).split(b"\n")
                for line in filter(bytes.strip, lines):
                    loop.call_soon_threadsafe(obey, line.decode(errors="replace").strip())

    # In a shell's background, reading the terminal would otherwise stop the whole process.
    signal.signal(signal.SIGTTIN, signal.SIG_IGN)
    async with emulator.serving():
        on_serving()
        say(f"Serving until Ctrl-C. To try a fault, type one of: {FAULTS}")
        threading.Thread(target=listen, name="console", daemon=True).start()
        await emulator.run(until)
