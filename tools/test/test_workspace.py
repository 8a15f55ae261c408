"""When ./cell sets up again, and what it says when it cannot."""

import os
import subprocess
import sys

import pytest

import workspace
from cell_fixtures import ROOT


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    """A small checkout whose set-up steps are listed instead of run; ``steps.fail`` breaks one."""
    for name in (
        "colcon.meta",
        "src/cd_msgs/msg/A.msg",
        "src/a/setup.py",
        "src/a/a/code.py",
        "requirements/current.txt",
        "requirements/ros.txt",
    ):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    settings = {"ROOT": tmp_path, "PINS": "current", "SYSTEM_ROS": False}
    for name, value in (settings | {n: tmp_path / n for n in ("VENV", "BUILD", "INSTALL")}).items():
        monkeypatch.setattr(workspace, name, value)
    monkeypatch.setattr(workspace.ros_wheels, "repair_include_paths", lambda prefix: None)

    def set_up(fail=None):
        steps = []

        def run(title, command, env=None):
            if fail and fail in title:
                raise KeyboardInterrupt
            for folder in (workspace.VENV, workspace.INSTALL):
                folder.mkdir(exist_ok=True)
            if "creating" in title or "building" in title:
                steps.append(
                    "packages" if "a" in command and "cd_msgs" not in command else title.split()[-1]
                )

        monkeypatch.setattr(workspace, "run", run)
        workspace.build(workspace.install_packages())
        return steps

    return set_up


@pytest.mark.parametrize(
    ("changed", "steps"),
    [
        ("src/a/a/code.py", []),
        ("src/a/setup.py", ["packages"]),
        ("src/cd_msgs/msg/A.msg", ["workspace"]),
        ("requirements/ros.txt", ["environment", "workspace"]),
    ],
)
def test_a_change_redoes_only_what_it_touches(checkout, tmp_path, changed, steps):
    assert checkout() == ["environment", "workspace"]
    (tmp_path / changed).write_text("new")
    assert checkout() == steps
    assert checkout() == []


@pytest.mark.parametrize(
    ("where", "steps"), [("ROS 2", ["environment", "workspace"]), ("building", ["workspace"])]
)
def test_an_interrupted_set_up_is_taken_up_again(checkout, where, steps):
    with pytest.raises(KeyboardInterrupt):
        checkout(fail=where)
    assert checkout() == steps


def test_a_missing_compiler_gets_its_command(checkout, monkeypatch):
    monkeypatch.setenv("CXX", "no-such-compiler")
    with pytest.raises(workspace.SetupError, match=r"sudo apt-get install g\+\+"):
        checkout()


def test_a_missing_python_gets_its_command():
    env = os.environ | {"CELL_PYTHON": sys.executable + "-missing"}
    result = subprocess.run([ROOT / "cell", "demo"], env=env, capture_output=True, text=True)
    assert result.returncode == 2
    assert "sudo apt-get install python3" in result.stderr
