"""A whole cell model in one file: each electrode is its OCP, a resistor and one RC pair."""

import dataclasses

from spmet_jax.modelling import Instant, Model, heat_at, mean_of_decay, resting_conditions, whole_cell_rates


@dataclasses.dataclass(frozen=True)
class Circuit(Model):
    """The state of an electrode is the voltage across its RC pair. Resistances are in Ω, at 25 °C."""

    series: float = 0.012
    parallel: float = 0.006
    seconds: float = 60.0

    def at_rest(self, cell, state):
        return dataclasses.replace(state, anode=0.0, cathode=0.0)

    def instant(self, cell, state):
        rest = resting_conditions(
            cell, dataclasses.replace(state, ambient_temperature=state.core_temperature)
        )
        drop = state.current * self.series / rest.arrhenius(30e3)
        anode = rest.anode_potential - drop - state.anode
        cathode = rest.cathode_potential + drop + state.cathode
        heat = heat_at(cell, state, cathode - anode, rest.anode_stoichiometry, rest.cathode_stoichiometry)
        potentials = {"anode_potential": anode, "face_potential": anode, "cathode_potential": cathode}
        return Instant(cathode - anode, heat, dataclasses.replace(rest, current=state.current, **potentials))

    def rates(self, cell, state):
        anode, cathode = (
            (state.current * self.parallel - v) / self.seconds for v in (state.anode, state.cathode)
        )
        rates = whole_cell_rates(cell, state, self.instant(cell, state))
        return dataclasses.replace(rates, anode=anode, cathode=cathode)

    def mean_rates(self, cell, state, rates, dt):
        """Exact for an RC pair, so that a step of any length is stable."""
        share = mean_of_decay(dt / self.seconds)
        return dataclasses.replace(rates, anode=share * rates.anode, cathode=share * rates.cathode)
