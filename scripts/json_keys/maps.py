"""The JSON keys of `map`."""

from spmet_scripts.json_keys.section import Section

MAP = (
    Section(
        "Of the map",
        {
            "cell, by, grid": "The cell, `soc` or `voltage`, and the numbers of levels, temperatures and "
            "healths.",
            "uncertainty": "That of the parameters: `fit`, `assumed` or null.",
            "verified, cells, cells_harmed": "Whether the map is safe, how many cells were tried in the "
            "DFN, and how many passed a limit.",
            "ignored_limits": "Any of `min_temperature`, `max_temperature` and `max_current` beyond which "
            "the table gives current.",
            "broken_limits, min_anode_potential_mv, max_voltage_v, max_core_temperature_c": "Over them all.",
            "blamed": "Up to five entries that passed a limit, each with its `level`, `temperature_c`, "
            "`health` and `current_a`.",
            "times": "For a typical cell at each `ambient_c` and `health`, the `minutes` from 10 to 80%. "
            "Null where the map stops short.",
            "out, plot": "The files written, or null.",
        },
    ),
)
