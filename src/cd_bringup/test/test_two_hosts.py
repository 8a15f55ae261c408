"""Drivers on one host and the controller on another, in network namespaces made here."""

import ctypes
import os
import shutil
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pytest

from cd_ros.client import Client
from cd_ros.convert import stamp_of
from cd_ros.runtime import Runtime

from .test_line_rig import Emulation, Line, quick_cell

LINE, DESK = (f"cd-cell-{name}-{os.getpid()}" for name in ("line", "desk"))
CLONE_NEWNET = 0x40000000


def ip(words):
    subprocess.run(["ip", *words.split()], check=True)


def lose(percent):
    """Drop a share of the packets on the link, each way."""
    rule = "drop" if percent == 100 else f"numgen random mod 100 < {percent} counter drop"
    chain = f"chain in {{ type filter hook input priority 0; iifname link0 {rule}; }}"
    rules = f"flush ruleset\ntable inet loss {{\n{chain}\n}}\n"
    for host in (LINE, DESK):
        subprocess.run(
            ["ip", "netns", "exec", host, "nft", "-f", "-"], input=rules, text=True, check=True
        )


@contextmanager
def on_host(name):
    """Move this thread, and all that it starts, into a namespace."""
    libc = ctypes.CDLL(None)
    with Path("/proc/thread-self/ns/net").open() as home, Path("/run/netns", name).open() as there:
        assert libc.setns(there.fileno(), CLONE_NEWNET) == 0
        try:
            yield
        finally:
            assert libc.setns(home.fileno(), CLONE_NEWNET) == 0


@pytest.fixture
def hosts(domain, monkeypatch):
    if not all(map(shutil.which, ("ip", "nft", "faketime"))):
        pytest.skip("needs iproute2, nftables and faketime")
    with ExitStack() as stack:
        for name in (LINE, DESK):
            if subprocess.run(["ip", "netns", "add", name], capture_output=True).returncode:
                pytest.skip("making network namespaces needs root")
            stack.callback(ip, f"netns delete {name}")
        ip(f"link add link0 netns {LINE} type veth peer name link0 netns {DESK}")
        for number, name in enumerate((LINE, DESK), 1):
            ip(f"-n {name} address add 192.0.2.{number}/24 dev link0")
            ip(f"-n {name} link set lo up")
            ip(f"-n {name} link set link0 up")
            ip(f"-n {name} route add default dev link0")
        stack.enter_context(on_host(LINE))
        # The subnet is the two namespaces alone. Shared memory would go round the link.
        monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "SUBNET")
        monkeypatch.setenv("FASTDDS_BUILTIN_TRANSPORTS", "UDPv4")
        yield


class SplitLine(Line):
    def _start(self, name):
        member = self.members[name]
        late = ("faketime", "-m", "--exclude-monotonic", "-f", "+60s")
        prefix = (
            ("ip", "netns", "exec", DESK, *late) if name in ("controller", "identification") else ()
        )
        return self.processes.node(member.program.package, name, prefix=prefix, **member.parameters)


def test_control_across_a_lossy_link_with_clocks_a_minute_apart_survives_a_partition(
    hosts, processes, tmp_path
):
    data = quick_cell("emulated_modbus")
    with Runtime() as runtime, Emulation(tmp_path, data) as emulation:
        line = SplitLine(emulation, processes, Client.on(runtime))
        client = line.client
        client.wait(lambda: line.commands and line.frames and line.statuses, "the line")
        lose(5)
        client.wait(lambda: line.try_reset().success, "a reset")
        line.auto()
        line.on_target()
        apart = stamp_of(line.statuses[-1].header.stamp) - stamp_of(line.frames[-1].header.stamp)
        assert apart / 1e9 == pytest.approx(60, abs=10)

        def lost():
            status = line.statuses[-1]
            return status.samples, len(line.frames) - status.samples

        before = lost()
        client.wait(
            lambda: lost()[0] > before[0] + 60 and lost()[1] > before[1] + 2, "lost samples"
        )
        line.on_target()

        lose(100)
        line.diagnostic("pumps", 2, "the controller is silent")
        line.delivers(line.cell.safe_flow)
        count = len(line.frames)
        client.wait(lambda: len(line.frames) > count + 20, "a second more")
        line.expect(line.ready, lambda ready: not ready.data, "not ready")
        assert np.allclose(line.flows[-1].flow, line.cell.safe_flow, rtol=1e-3, atol=0)

        lose(5)
        line.state("safe", "interlock")  # its signal was lost with the link
        client.wait(lambda: line.try_reset().success, "a reset")
        line.on_target()
    for message in line.commands:
        assert not line.cell.limits.violation(np.array(message.flow))
