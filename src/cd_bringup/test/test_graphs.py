import pytest

from cd_bringup.arguments import parse_arguments
from cd_bringup.graphs import describe
from cd_model.errors import InputError
from cell_fixtures import ROOT


def parameters(graph="sim", **arguments):
    described = describe(graph, parse_arguments({k: str(v) for k, v in arguments.items()}))
    return {member.program.name: member.parameters for member in described.members}


def test_an_argument_beats_the_parameter_file_which_beats_the_default(tmp_path):
    file = tmp_path / "p.yaml"
    file.write_text(
        "/**:\n  ros__parameters: {mode: manual, noise_um: 1e-1}\n"
        "controller:\n  ros__parameters: {law: imc, beta: 2e-1}\n"
    )
    found = parameters(params_file=file, law="mpc", namespace="two")
    assert [found["controller"][key] for key in ("mode", "law", "beta")] == ["manual", "mpc", 0.2]
    assert found["plant"]["noise_um"] == 0.1
    assert "mode" not in found["plant"]
    assert parameters()["controller"]["mode"] == "auto"


def test_the_shipped_parameter_file_changes_no_law_or_mode():
    controller = parameters(params_file=ROOT / "config/parameters.yaml")["controller"]
    assert (controller["mode"], controller.get("law"), controller["auto_adopt"]) == (
        "auto",
        None,
        False,
    )


def test_a_misspelt_parameter_is_refused(tmp_path):
    (tmp_path / "p.yaml").write_text("controller:\n  ros__parameters: {bta: 0.2}\n")
    with pytest.raises(InputError, match="did you mean 'beta'"):
        parameters(params_file=tmp_path / "p.yaml")


def test_only_a_simulation_marks_its_commands_and_stays_on_this_host():
    none = parse_arguments({})
    assert parameters()["controller"]["simulated"]
    assert "simulated" not in parameters("control")["controller"]
    assert [describe(name, none).isolated for name in ("sim", "replay", "control")] == [
        True,
        True,
        False,
    ]


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["sim", "target:=100"], "did you mean 'target_um'"),
        (["sim", "target_um:=nan"], "target_um"),
        (["sim", "target_um:=100,101"], "target_um: has 2 values"),
        (["sim", "law=p"], "name:=value"),
        (["sim", "namespace:=2 cells"], "namespace"),
        (["sim", "cell:=missing.yaml"], "missing.yaml"),
        (["sim", "record:=."], "never overwritten"),
        (["control", "scenario:=clog"], "is for sim"),
        (["simulation"], "the graphs are sim"),
    ],
)
def test_a_bad_launch_argument_exits_2(cli, tmp_path, arguments, expected):
    (tmp_path / "taken").touch()
    result = cli("run", *arguments)
    assert result.code == 2
    assert expected in result.err
