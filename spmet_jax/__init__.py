"""A differentiable lithium-ion cell, and the charge that ages it least."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from spmet_jax.cells.ageing import Ageing as Ageing
    from spmet_jax.cells.ageing import age as age
    from spmet_jax.cells.ageing import sample_ageing as sample_ageing
    from spmet_jax.cells.ageing import typical_ageing as typical_ageing
    from spmet_jax.cells.storage import simulate_storage as simulate_storage
    from spmet_jax.cells.uncertain import sample_cell as sample_cell
    from spmet_jax.charging.arrival import Arrival as Arrival
    from spmet_jax.charging.charge_map import ChargeMap as ChargeMap
    from spmet_jax.charging.fastest import shortest_deadline as shortest_deadline
    from spmet_jax.charging.request import Request as Request
    from spmet_jax.charging.request import Reserve as Reserve
    from spmet_jax.errors import InputError as InputError
    from spmet_jax.errors import ModelWarning as ModelWarning
    from spmet_jax.fitting.ageing import fit_ageing as fit_ageing
    from spmet_jax.fitting.ageing_tests import simulate_cycling as simulate_cycling
    from spmet_jax.fitting.calibrate import fit as fit
    from spmet_jax.fitting.storage import fit_storage as fit_storage
    from spmet_jax.formats.bpx import save_cell as save_cell
    from spmet_jax.formats.cell_sources import load_cell as load_cell
    from spmet_jax.formats.cycling import read_cycling as read_cycling
    from spmet_jax.formats.logs import read_log as read_log
    from spmet_jax.formats.map_file import read_map as read_map
    from spmet_jax.formats.map_file import save_map as save_map
    from spmet_jax.formats.protocol_file import export_plan as export_plan
    from spmet_jax.formats.routine_file import load_routine as load_routine
    from spmet_jax.formats.stays import read_stays as read_stays
    from spmet_jax.formats.storage import read_storage as read_storage
    from spmet_jax.life.advice import Advice as Advice
    from spmet_jax.life.calendar import Calendar as Calendar
    from spmet_jax.life.lifetime import lifetime as lifetime
    from spmet_jax.life.optimise import optimise_life as optimise_life
    from spmet_jax.life.prices import with_prices as with_prices
    from spmet_jax.life.prices import without_prices as without_prices
    from spmet_jax.life.routine import Routine as Routine
    from spmet_jax.life.strategy import Strategy as Strategy
    from spmet_jax.life.study import Life as Life
    from spmet_jax.life.study import LifeStudy as LifeStudy
    from spmet_jax.maps.check import check_map as check_map
    from spmet_jax.maps.optimise import optimise_map as optimise_map
    from spmet_jax.physics.cell import Cell as Cell
    from spmet_jax.physics.cell import Hysteresis as Hysteresis
    from spmet_jax.physics.cell import Material as Material
    from spmet_jax.physics.dfn.model import DFN as DFN
    from spmet_jax.physics.equilibrium import capacity as capacity
    from spmet_jax.physics.equilibrium import equilibrium as equilibrium
    from spmet_jax.physics.mechanisms import Conditions as Conditions
    from spmet_jax.physics.mechanisms import Damage as Damage
    from spmet_jax.physics.mechanisms import Mechanism as Mechanism
    from spmet_jax.physics.model import Model as Model
    from spmet_jax.physics.model import Profiles as Profiles
    from spmet_jax.physics.models import with_model as with_model
    from spmet_jax.physics.quantity import Quantity as Quantity
    from spmet_jax.physics.reading import Fault as Fault
    from spmet_jax.physics.reading import Reading as Reading
    from spmet_jax.physics.reading import observe as observe
    from spmet_jax.physics.spme.model import SPMe as SPMe
    from spmet_jax.physics.state import State as State
    from spmet_jax.planning.many import plan_many as plan_many
    from spmet_jax.planning.planner import Plan as Plan
    from spmet_jax.planning.planner import plan as plan
    from spmet_jax.planning.robust import plan_robust as plan_robust
    from spmet_jax.planning.sweep import sweep as sweep
    from spmet_jax.planning.verification import plan_verified as plan_verified
    from spmet_jax.planning.verification import verify as verify
    from spmet_jax.solver.batch import batched as batched
    from spmet_jax.solver.cpu import tune_cpu as tune_cpu
    from spmet_jax.solver.rollout import Trace as Trace
    from spmet_jax.solver.rollout import simulate as simulate
    from spmet_jax.solver.stepping import ReferenceSolver as ReferenceSolver
    from spmet_jax.solver.stepping import step as step

# Each name is imported on first use, so that reading a file or asking for help does not wait for JAX.
_MODULES = {
    "Advice": "spmet_jax.life.advice",
    "Ageing": "spmet_jax.cells.ageing",
    "Arrival": "spmet_jax.charging.arrival",
    "Calendar": "spmet_jax.life.calendar",
    "Cell": "spmet_jax.physics.cell",
    "ChargeMap": "spmet_jax.charging.charge_map",
    "Conditions": "spmet_jax.physics.mechanisms",
    "DFN": "spmet_jax.physics.dfn.model",
    "Damage": "spmet_jax.physics.mechanisms",
    "Fault": "spmet_jax.physics.reading",
    "Hysteresis": "spmet_jax.physics.cell",
    "InputError": "spmet_jax.errors",
    "Life": "spmet_jax.life.study",
    "LifeStudy": "spmet_jax.life.study",
    "Material": "spmet_jax.physics.cell",
    "Mechanism": "spmet_jax.physics.mechanisms",
    "Model": "spmet_jax.physics.model",
    "ModelWarning": "spmet_jax.errors",
    "Plan": "spmet_jax.planning.planner",
    "Profiles": "spmet_jax.physics.model",
    "Quantity": "spmet_jax.physics.quantity",
    "Reading": "spmet_jax.physics.reading",
    "ReferenceSolver": "spmet_jax.solver.stepping",
    "Request": "spmet_jax.charging.request",
    "Reserve": "spmet_jax.charging.request",
    "Routine": "spmet_jax.life.routine",
    "SPMe": "spmet_jax.physics.spme.model",
    "State": "spmet_jax.physics.state",
    "Strategy": "spmet_jax.life.strategy",
    "Trace": "spmet_jax.solver.rollout",
    "age": "spmet_jax.cells.ageing",
    "batched": "spmet_jax.solver.batch",
    "capacity": "spmet_jax.physics.equilibrium",
    "check_map": "spmet_jax.maps.check",
    "equilibrium": "spmet_jax.physics.equilibrium",
    "export_plan": "spmet_jax.formats.protocol_file",
    "fit": "spmet_jax.fitting.calibrate",
    "fit_ageing": "spmet_jax.fitting.ageing",
    "fit_storage": "spmet_jax.fitting.storage",
    "lifetime": "spmet_jax.life.lifetime",
    "load_cell": "spmet_jax.formats.cell_sources",
    "load_routine": "spmet_jax.formats.routine_file",
    "observe": "spmet_jax.physics.reading",
    "optimise_life": "spmet_jax.life.optimise",
    "optimise_map": "spmet_jax.maps.optimise",
    "plan": "spmet_jax.planning.planner",
    "plan_many": "spmet_jax.planning.many",
    "plan_robust": "spmet_jax.planning.robust",
    "plan_verified": "spmet_jax.planning.verification",
    "read_cycling": "spmet_jax.formats.cycling",
    "read_log": "spmet_jax.formats.logs",
    "read_map": "spmet_jax.formats.map_file",
    "read_stays": "spmet_jax.formats.stays",
    "read_storage": "spmet_jax.formats.storage",
    "sample_ageing": "spmet_jax.cells.ageing",
    "sample_cell": "spmet_jax.cells.uncertain",
    "save_cell": "spmet_jax.formats.bpx",
    "save_map": "spmet_jax.formats.map_file",
    "shortest_deadline": "spmet_jax.charging.fastest",
    "simulate": "spmet_jax.solver.rollout",
    "simulate_cycling": "spmet_jax.fitting.ageing_tests",
    "simulate_storage": "spmet_jax.cells.storage",
    "step": "spmet_jax.solver.stepping",
    "sweep": "spmet_jax.planning.sweep",
    "tune_cpu": "spmet_jax.solver.cpu",
    "typical_ageing": "spmet_jax.cells.ageing",
    "verify": "spmet_jax.planning.verification",
    "with_model": "spmet_jax.physics.models",
    "with_prices": "spmet_jax.life.prices",
    "without_prices": "spmet_jax.life.prices",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name in ("modelling", "peer", "protocols"):
        return importlib.import_module(f"{__name__}.{name}")
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = value = getattr(importlib.import_module(_MODULES[name]), name)
    return value


def __dir__() -> list[str]:
    return sorted({*globals(), *_MODULES})
