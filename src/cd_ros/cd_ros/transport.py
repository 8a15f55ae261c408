"""Keep Fast DDS off shared memory, where a killed process stalls all who write to it."""

import os
from pathlib import Path

PROFILE_VARIABLES = ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE")


def prefer_udp() -> None:
    """Call before ROS starts. A profile or a transport that the user has chosen stands."""
    if any(map(os.environ.get, PROFILE_VARIABLES)):
        return
    if os.environ.setdefault("FASTDDS_BUILTIN_TRANSPORTS", "UDPv4") == "UDPv4":
        # The discovery range LOCALHOST adds shared memory whatever that variable says.
        os.environ[PROFILE_VARIABLES[0]] = str(Path(__file__).with_name("fastdds.xml"))
