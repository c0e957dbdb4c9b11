"""What each command prints with `--json`. These keys are public: add to them, and remove none."""

from spmet_scripts.json_keys import charges, fits, life, maps, measurements, policies
from spmet_scripts.json_keys.section import Section

KEYS: dict[str, tuple[Section, ...]] = {
    "train": policies.TRAIN,
    "evaluate": policies.EVALUATE,
    "charge": charges.CHARGE,
    "verify": charges.VERIFY,
    "export": (*charges.EXPORT, policies.EXPORT, policies.FIRMWARE),
    "simulate": measurements.SIMULATE,
    "inspect": measurements.INSPECT,
    "fit": fits.FIT,
    "life": life.LIFE,
    "map": maps.MAP,
}
