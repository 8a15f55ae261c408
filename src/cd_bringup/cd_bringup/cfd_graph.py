"""The `cfd` graph: interFoam in place of the surrogate plant."""

from pathlib import Path

from cd_bringup import shipped
from cd_bringup.arguments import Arguments
from cd_bringup.graph import Graph, Member, Program, control_members
from cd_model.errors import InputError

CFD_PLANT = Program("cd_cfd", "plant", "cd_cfd.node:CfdNode", "CfdParameters")
# In wall time. The solver takes seconds or minutes over one period, and that is no lost gauge.
_LONGEST_PERIOD_S = 3600.0


def cfd_graph(arguments: Arguments) -> Graph:
    """The cell defaults to the one that a trial left in ``case``, or else to the preset's."""
    from cd_cfd.die import load_die
    from cd_cfd.openfoam import require_openfoam
    from cd_cfd.study import find_preset

    require_openfoam()
    if arguments.use_sim_time is False:
        raise InputError("launch arguments: use_sim_time: cfd always runs on simulated time")
    case, die = (
        Path(each).expanduser().absolute() if each else None
        for each in (arguments.case, arguments.die)
    )
    load_die(die)
    cell = shipped.cell_path(find_preset(arguments.preset or "quick").cell)
    if case and (case / "cell.yaml").is_file():
        cell = case / "cell.yaml"
    plant = arguments.model_dump(include={"preset", "duration_s"})
    plant |= {"case": case and str(case), "die": die and str(die)}
    _, identification = members = control_members(arguments, simulated=True, lockstep=True)
    identification.defaults["silence_s"] = _LONGEST_PERIOD_S
    members.append(Member(CFD_PLANT, fixed=plant))
    for member in members:
        member.defaults["cell"] = str(cell)
        member.fixed["use_sim_time"] = True
    return Graph(members, arguments.isolate)
