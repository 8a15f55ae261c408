"""The cells and scenarios that come with the product, which can be named without a path."""

from pathlib import Path

from cd_model.errors import InputError
from cd_ros.share import share_directory


def find(name: str, kind: str) -> Path:
    """Return the file ``name``, or else the shipped one of that name among ``kind``."""
    path = Path(name).expanduser()
    folder = share_directory("cd_bringup") / "config" / kind
    shipped = {each.stem: each for each in sorted(folder.glob("*.yaml"))}
    if path.is_file() or (path.exists() and name not in shipped):
        return path.absolute()
    if name.removesuffix(".yaml") in shipped:
        return shipped[name.removesuffix(".yaml")]
    raise InputError(f"{name}: there is no such file; the shipped {kind} are {', '.join(shipped)}")


def cell_path(name: str | None) -> Path:
    """Return the cell file; by default the paper's."""
    return (
        find(name, "cells") if name else share_directory("cd_bringup") / "config/cells/paper.yaml"
    )
