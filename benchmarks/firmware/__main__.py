import argparse
import tempfile
from pathlib import Path

import numpy as np

import spmet_jax as sj
from benchmarks import firmware
from benchmarks.firmware import building, loops
from spmet_agents import load_policy
from spmet_agents.firmware.fmu import fmu
from spmet_agents.firmware.source import c_self_test, c_source
from spmet_scripts import output, runtime

_PARTS = ("loops", "sanitisers", "board", "fmu")


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.firmware", description=firmware.__doc__)
    parser.add_argument("policy", nargs="?", default="lgm50t")
    parser.add_argument("--only", nargs="+", choices=_PARTS, default=_PARTS)
    parser.add_argument("--loops", type=int, default=200)
    parser.add_argument("--seed", type=int, default=7)
    options = parser.parse_args()
    runtime.configure()
    policy, facts = load_policy(options.policy), dict[str, object]()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file, text in (c_source(policy) | c_self_test(policy)).items():
            (folder / file).write_text(text, encoding="ascii")
        facts["Self-test"] = building.self_test(folder).strip()
        if "loops" in options.only:
            found = loops.compare(policy, building.as_library(folder), options.loops, 600, options.seed)
            ways = {"Beside": found.beside, "Apart": found.apart, "Python apart from itself": found.control}
            for way, worst in ways.items():
                facts[f"{way}: loops over 0.5% of 1C"] = int(np.sum(~(worst <= 0.005)))
                facts[f"{way}: the median loop; the worst"] = f"{np.median(worst):.4%}; {worst.max():.4%}"
            facts["Loops with a fault; with another in Python"] = (
                f"{np.count_nonzero(found.faults[0])}; {np.count_nonzero(np.diff(found.faults, axis=0))}"
            )
            facts["Steps with another notice"] = found.notices_differ
        if "sanitisers" in options.only:
            flowed = building.under_sanitisers(folder, float(policy.cell.limits.max_current))
            facts["Sanitisers"] = f"no finding in 40,000 calls, of which {flowed:,} gave a current"
        if "board" in options.only:
            facts |= {f"Cortex-M4: {key}": f"{value:,}" for key, value in building.on_board(folder).items()}
        if "fmu" in options.only:
            from fmpy.validation import validate_fmu

            from benchmarks.firmware.cosimulation import charge_dfn

            (path := folder / "charger.fmu").write_bytes(fmu(policy))
            facts["FMPy's findings"] = "; ".join(validate_fmu(str(path))) or "none"
            cell = policy.cell
            trace, fault = charge_dfn(path, cell, sj.equilibrium(cell, soc=0.1), sj.Request(5400.0, 0.8))
            facts["PyBaMM's DFN, 10 to 80% in 90 min"] = f"ends at {trace.soc[-1]:.1%}, with fault {fault}"
            facts["Its least separator potential"] = f"{1e3 * trace.face_potential.min():.0f} mV"
    output.report({}, output.facts(facts), as_json=False)


if __name__ == "__main__":
    main()
