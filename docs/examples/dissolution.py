"""An ageing mechanism from outside the package. Its numbers are made up.

Run as a script, it is `spmet` with this mechanism known: python dissolution.py life --cell mine.json
"""

import sys

import spmet_jax as sj


class Dissolution(sj.Mechanism):
    """Metal leaves a charged cathode, settles on the anode, and there keeps on consuming lithium."""

    rate: float = 2e-9  # 1/s, from an empty cathode
    catalysis: float = 1e-4  # A of lithium lost, if all the metal had settled

    def initial_state(self) -> float:
        return 0.0  # the share of the metal that has settled

    def rates(self, conditions: sj.Conditions, settled: float) -> sj.Damage:
        loss = self.rate * (1 - conditions.cathode_surface_stoichiometry) ** 4 * conditions.arrhenius(50e3)
        return sj.Damage(cathode_material=loss, lithium=self.catalysis * settled, state=loss)


if __name__ == "__main__":
    from spmet_scripts.cli import main

    sys.exit(main())
