"""The bridge to PyBaMM, against which the simulator and its plans are checked."""

from spmet_jax.peer.library import import_pybamm
from spmet_jax.peer.model import build_model
from spmet_jax.peer.parameters import parameter_values
from spmet_jax.peer.replay import PeerCell, replay

__all__ = ["PeerCell", "build_model", "import_pybamm", "parameter_values", "replay"]
