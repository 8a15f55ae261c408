"""The contents of an interFoam case's files, as plain data."""

from typing import Any

from cd_cfd.study import Study
from cd_model.units import MM

Entries = dict[str, Any]

ALPHA = "alpha.slurry"
_AIR_DENSITY, _AIR_VISCOSITY = 1.0, 1.5e-5
# Where the angle has moved most of the way to advancing or receding. The paper gives none.
_CONTACT_LINE_SPEED = 0.01


def numbered(kind: str, count: int) -> list[str]:
    """Return the names of the inlets or of the sensors."""
    return [f"{kind}{number + 1}" for number in range(count)]


def files(study: Study) -> dict[str, Entries]:
    """Return each file's entries by its path, but for the flows and the times of a run."""
    return {
        "system/blockMeshDict": study.mesh.dictionary(),
        "system/controlDict": _control(study),
        "system/fvSchemes": _SCHEMES,
        "system/fvSolution": _solution(study),
        "system/topoSetDict": _footprints(study),
        "system/setFieldsDict": _filling(study),
        "constant/transportProperties": _transport(study),
        "constant/turbulenceProperties": {"simulationType": "laminar"},
        "constant/g": {
            "FoamFile": header("uniformDimensionedVectorField"),
            "dimensions": [0, 1, -2, 0, 0, 0, 0],
            "value": [0.0, 0.0, -9.81],
        },
        **_fields(study),
    }


def header(kind: str) -> Entries:
    return {"version": 2.0, "format": "ascii", "class": kind}


def _control(study: Study) -> Entries:
    logged = {
        "libs": ['"libfieldFunctionObjects.so"'],
        "log": False,
        "writeFields": False,
        "writeControl": "timeStep",
        "writeInterval": 1,
    }
    inlet = {"type": "surfaceFieldValue", "regionType": "patch", "operation": "sum"}
    sensor = {"type": "volFieldValue", "regionType": "cellZone", "operation": "volIntegrate"}
    return {
        "application": "interFoam",
        "startFrom": "latestTime",
        "stopAt": "endTime",
        "deltaT": study.step,
        "adjustTimeStep": False,
        "maxCo": 1,
        "maxAlphaCo": 1,
        "writeControl": "timeStep",
        "writeFormat": "binary",
        "writePrecision": 12,
        "timePrecision": 10,
        "runTimeModifiable": False,
        "functions": {
            name: {**kind, **logged, "name": name, "fields": [field]}
            for kind, field, names in (
                (inlet, "phi", numbered("inlet", study.cell.zones)),
                (sensor, ALPHA, numbered("sensor", study.cell.sensors)),
            )
            for name in names
        },
    }


def decomposition(ranks: int, study: Study) -> Entries:
    """Return decomposeParDict. Slabs along the web keep each inlet on one rank."""
    across = ranks if study.mesh.across > 1 and study.cell.zones % ranks == 0 else 1
    return {
        "numberOfSubdomains": ranks,
        "method": "simple",
        "simpleCoeffs": {"n": [ranks // across, across, 1], "delta": 1e-6},
    }


def _transport(study: Study) -> Entries:
    slurry = study.die.slurry
    return {
        "phases": ["slurry", "air"],
        "slurry": {
            "transportModel": "BirdCarreau",
            "rho": slurry.density_kg_m3,
            # OpenFOAM's viscosities are kinematic.
            "BirdCarreauCoeffs": {
                "nu0": slurry.viscosity_zero_pa_s / slurry.density_kg_m3,
                "nuInf": slurry.viscosity_infinite_pa_s / slurry.density_kg_m3,
                "k": slurry.relaxation_s,
                "n": slurry.power_index,
                "a": slurry.yasuda_exponent,
            },
        },
        "air": {
            "transportModel": "Newtonian",
            "rho": _AIR_DENSITY,
            "nu": _AIR_VISCOSITY / _AIR_DENSITY,
        },
        "sigma": slurry.surface_tension_n_m,
    }


def _fields(study: Study) -> dict[str, Entries]:
    slurry, inlets = study.die.slurry, numbered("inlet", study.cell.zones)
    web, still = [study.cell.web_speed, 0.0, 0.0], [0.0, 0.0, 0.0]
    side = {"type": "empty" if study.mesh.across == 1 else "symmetryPlane"}

    def field(kind: str, dimensions: list[int], inside: Any, patches: Entries) -> Entries:
        return {
            "FoamFile": header(kind),
            "dimensions": [*dimensions, 0, 0, 0, 0],
            "internalField": inside,
            "boundaryField": {**patches, "left": side, "right": side},
        }

    def pump(name: str) -> Entries:
        # A saved time names this file too, so a restart obeys a table that was rewritten.
        table = {"type": "tableFile", "file": f'"<constant>/flows/{name}"', "outOfBounds": "clamp"}
        return {"type": "flowRateInletVelocity", "volumetricFlowRate": table, "value": still}

    velocity = {name: pump(name) for name in inlets} | {
        "web": {"type": "fixedValue", "value": web},
        "outlet": {"type": "fixedValue", "value": web},
        "die": {"type": "noSlip"},
        "air": {"type": "pressureInletOutletVelocity", "value": still},
    }
    pressure = {
        name: {"type": "fixedFluxPressure", "value": 0.0}
        for name in (*inlets, "web", "outlet", "die")
    } | {"air": {"type": "totalPressure", "p0": ("uniform", 0.0), "value": 0.0}}
    fraction = {name: {"type": "fixedValue", "value": 1.0} for name in inlets} | {
        "web": {"type": "zeroGradient"},
        "outlet": {"type": "zeroGradient"},
        "air": {"type": "inletOutlet", "inletValue": 0.0, "value": 0.0},
        "die": {
            "type": "dynamicAlphaContactAngle",
            "theta0": (slurry.advancing_deg + slurry.receding_deg) / 2,
            "thetaA": slurry.advancing_deg,
            "thetaR": slurry.receding_deg,
            "uTheta": _CONTACT_LINE_SPEED,
            "limit": "gradient",
            "value": 0.0,
        },
    }
    return {
        "0/U": field("volVectorField", [0, 1, -1], web, velocity),
        "0/p_rgh": field("volScalarField", [1, -1, -2], 0.0, pressure),
        f"0/{ALPHA}": field("volScalarField", [0, 0, 0], 0.0, fraction),
    }


def _filling(study: Study) -> Entries:
    edges = study.mesh.zone_edges.tolist()
    boxes = [([-1.0, edges[0], 0.0], [0.0, edges[-1], 1.0])]
    boxes += [
        ([0.0, left, 0.0], [2.0, right, film])
        for left, right, film in zip(edges, edges[1:], study.film.tolist(), strict=False)
    ]
    full = ["volScalarFieldValue", ALPHA, 1]
    return {
        "defaultFieldValues": ["volScalarFieldValue", ALPHA, 0],
        "regions": [("boxToCell", {"box": box, "fieldValues": full}) for box in boxes],
    }


def _footprints(study: Study) -> Entries:
    actions = []
    radius = study.die.numerics.sensor_radius_mm * MM
    names = numbered("sensor", study.cell.sensors)
    for name, position in zip(names, study.cell.geometry.positions, strict=True):
        x0, x1, y0, y1 = study.mesh.footprint(position, radius)
        box = ([x0, y0, 0.0], [x1, y1, study.mesh.height])
        new = {"name": name, "action": "new"}
        actions += [
            {**new, "type": "cellSet", "source": "boxToCell", "box": box},
            {**new, "type": "cellZoneSet", "source": "setToCellZone", "set": name},
        ]
    return {"actions": actions}


def _solution(study: Study) -> Entries:
    # The air dominates the residual. At the usual 1e-7 the slurry is left unsolved, and diverges.
    pressure = {"solver": "PCG", "preconditioner": "DIC", "tolerance": 1e-10}
    return {
        "solvers": {
            f'"{ALPHA}.*"': {
                "nAlphaCorr": 1,
                "nAlphaSubCycles": 1,
                "cAlpha": study.die.numerics.compression,
            },
            '"(pcorr|p_rgh).*"': {**pressure, "relTol": 0},
        },
        # With the momentum predictor, these thin viscous cells diverge.
        "PIMPLE": {"momentumPredictor": False, "nOuterCorrectors": 1, "nCorrectors": 3},
    }


_SCHEMES: Entries = {
    "ddtSchemes": {"default": "Euler"},
    "gradSchemes": {"default": ("Gauss", "linear")},
    "divSchemes": {
        "div(rhoPhi,U)": ("Gauss", "upwind"),
        "div(phi,alpha)": ("Gauss", "vanLeer"),
        "div(phirb,alpha)": ("Gauss", "linear"),
        "div(((rho*nuEff)*dev2(T(grad(U)))))": ("Gauss", "linear"),
    },
    "laplacianSchemes": {"default": ("Gauss", "linear", "orthogonal")},
    "interpolationSchemes": {"default": "linear"},
    "snGradSchemes": {"default": "orthogonal"},
}
