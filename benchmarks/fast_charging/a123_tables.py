"""Write the A123's published tests as the files from which `spmet fit` makes `a123`.

The data are by Severson, Attia et al., Nature Energy 4, 383 (2019).
"""

import argparse
from pathlib import Path

import pandas as pd

BATCHES = {1: "2017-05-12", 2: "2017-06-30", 3: "2018-04-12"}
END_OF_LIFE = 0.88 / 1.075  # Ah at the end, over a typical new cell's


def slow_pulses(log: pd.DataFrame) -> pd.DataFrame:
    """From the first long rest, since the log opens on the plateau, until the last window overcharges."""
    overcharged = (log["cycle"] == log["cycle"].max()) & (log["voltage_V"] > 3.6)
    return log[(log["step"] == 4).cummax() & ~overcharged.cummax()]


def cycling_table(lives: pd.DataFrame, batch: int) -> pd.DataFrame:
    """One row for each cell of that batch, at the end of its life."""
    own = lives[lives["batch"] == BATCHES[batch]]
    steps = [f"{a:g}C({soc:g}%)-{b:g}C(80%)" for a, soc, b in own[["C1", "Q1_pct", "C2"]].to_numpy()]
    return pd.DataFrame(
        {
            "Cell": own["cell"],
            "Condition": own["policy"],
            "Temperature [°C]": 30,
            "SOC low [%]": 0,
            "SOC high [%]": 100,
            "Charge steps": steps,
            "Charge rate [C]": 1,
            "Hold until [C]": 0.05,
            "Discharge rate [C]": 4,
            "Cycles": own["cycle_life"],
            "SOH [%]": round(100 * END_OF_LIFE, 1),
        }
    )


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.fast_charging.a123_tables", description=__doc__)
    parser.add_argument("folder", type=Path, help="with lives.csv and pulses_0.1-3C_ch15.csv and _ch16.csv")
    folder = parser.parse_args().folder
    for channel in (15, 16):
        log = pd.read_csv(folder / f"pulses_0.1-3C_ch{channel}.csv")
        slow_pulses(log).to_csv(f"slow_ch{channel}.csv", index=False)
    for batch in BATCHES:
        cycling_table(pd.read_csv(folder / "lives.csv"), batch).to_csv(f"batch_{batch}.csv", index=False)


if __name__ == "__main__":
    main()
