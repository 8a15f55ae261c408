"""Each package.xml is true, and imports point one way."""

import ast
import re
import tomllib

import pytest

from cell_fixtures import ROOT

PACKAGES = sorted(path.parent.name for path in ROOT.glob("src/*/setup.py"))
ROS = re.compile(r"cd_\w+|rclpy|launch\w*|\w+_(msgs|srvs|interfaces)")


def imports(package):
    found = set()
    for path in (ROOT / "src" / package / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                found |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                found.add(node.module.partition(".")[0])
    return {name for name in found if ROS.fullmatch(name)} - {package}


@pytest.mark.parametrize("package", PACKAGES)
def test_a_manifest_names_every_ros_package_that_is_imported(package):
    declared = re.findall(
        r"<exec_depend>(.*)<", (ROOT / "src" / package / "package.xml").read_text()
    )
    assert imports(package) <= set(declared)


@pytest.mark.parametrize("package", sorted(set(PACKAGES) - {"cd_bringup"}))
def test_only_bringup_imports_sideways(package):
    assert {name for name in imports(package) if name in PACKAGES} <= {"cd_model", "cd_ros"}
    assert package != "cd_model" or not imports(package)


def test_the_wheel_holds_every_package():
    wheel = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["hatch"]["build"][
        "targets"
    ]["wheel"]
    assert sorted(wheel["packages"]) == [f"src/{name}/{name}" for name in PACKAGES]
