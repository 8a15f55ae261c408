"""Find an installed package's data."""

import os
import sys
from pathlib import Path


def share_directory(package: str) -> Path:
    """Look in the sourced workspaces, then in the environment, which is where wheels put it."""
    for prefix in [*os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep), sys.prefix]:
        if prefix and (folder := Path(prefix, "share", package)).is_dir():
            return folder
    raise FileNotFoundError(f"the package {package} is not installed")
