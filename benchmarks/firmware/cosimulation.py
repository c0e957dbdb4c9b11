"""The FMU, stepped by FMPy, as the charger of PyBaMM's DFN."""

import tempfile
from pathlib import Path
from typing import Any

import fmpy
import jax
import numpy as np
from fmpy.simulation import instantiate_fmu

import spmet_jax as sj
from spmet_jax.charging.request import STEP
from spmet_jax.peer import PeerCell


def charge_dfn(path: Path, cell: sj.Cell, state: sj.State, request: sj.Request) -> tuple[Any, int]:
    """The DFN's readings after each step, and the charger's fault."""
    description = fmpy.read_model_description(str(path))
    at = {each.name: each.valueReference for each in description.modelVariables}
    dfn, now, readings = PeerCell(cell, state, "dfn"), sj.observe(cell, state), []
    with tempfile.TemporaryDirectory() as folder:
        charger = instantiate_fmu(fmpy.extract(str(path), folder), description)
        charger.setupExperiment(startTime=0.0)
        charger.setReal([at["deadline"], at["target_soc"]], [request.deadline, request.target_soc])
        charger.enterInitializationMode()
        charger.exitInitializationMode()
        for time in np.arange(0.0, request.deadline, STEP):
            inputs = {"current": now.current, "voltage": now.voltage, "temperature": now.can_temperature}
            charger.setReal([at[name] for name in inputs], list(map(float, inputs.values())))
            charger.doStep(time, STEP)
            readings.append(now := dfn.step(charger.getReal([at["command"]])[0]))
        [fault] = charger.getInteger([at["fault"]])
        charger.terminate()
        charger.freeInstance()
    return jax.tree.map(lambda *values: np.array(values), *readings), fault
