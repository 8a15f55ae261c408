"""`python -m cd_ros module:Class --ros-args ...` runs a node where no executable is installed."""

import sys

from cd_ros.process import run_node

sys.exit(run_node(sys.argv[1]))
