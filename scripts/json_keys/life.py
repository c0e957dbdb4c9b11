"""The JSON keys of `life`."""

from spmet_scripts.json_keys.section import Section

LIFE = (
    Section(
        "Of the study",
        {
            "studies": "By cell and then by method, the figures below. The methods are `cc`, `cccv`, "
            "`wait-cc`, `at-once`, `delayed`, `policy`, `map`, `optimised`, `late-cc`, `ready-75` "
            "and `ready-50`.",
            "sources_of_gain": "By cell, the `best` method, and a `gain` of life with its `interval_90` for "
            "each of three parts: the `total` over charging at once; `timing`, from delaying that charge to "
            "end at the deadline; and `shaping`, which the best method adds.",
            "routine": "The days, as in their file: `plug_in`, `deadline`, `target`, `temperature` and "
            "`charger`; each `use` with `at`, `duration`, `charge`, `days` and `profile`; the `spread` of "
            "`temperature_k`, `use` and `ageing`; each `season` with `name`, `months`, `temperature` and "
            "`outdoors`; and any `reserve` with `soc` and `by`.",
            "advice": "With `--optimise`, or else null: the `sentence`; the simple habit `late_cc` in "
            "words; whether the search `converged`; and `nights`, each with its kind of `day`, `health`, "
            "`start_soc`, `target_soc`, and its periods' `durations_s` and `currents_a`.",
            "stays": "With `--stays`, or else null: the count of `sessions`, and the share `left_early`.",
            "days, cells, horizon_days": "The study's size.",
            "out, plot, plan": "The files written, or null.",
        },
    ),
    Section(
        "In studies, for each cell and method",
        {
            "health": "The `p5`, `median` and `p95` over the cells, on the last day. Null is below 80%.",
            "days_to_80": "The `p5`, `median` and `p95` of the time to 80%. Null is beyond the horizon.",
            "curve": "The `p5`, `median` and `p95` of health on each of `days`.",
            "life_gained": "By other method, the median share by which a cell outlasts itself under that.",
            "life_gained_interval_90": "By other method, the interval of that share for a typical cell, from "
            "the cell's fit. Null unless it was fitted to cycling tests.",
            "lithium_loss_mah": "By mechanism, the mean by the last day.",
            "anode_material_loss, cathode_material_loss, film_growth_nm": "Means by the last day.",
            "cells_ended": "How many cells had reached 80% before it.",
            "min_anode_potential_mv, broken_limits, least_delivered, fault": "The worst on the days when "
            "currents were chosen: about once for each 4 points of health, to the cells' ends. What is "
            "delivered is a share of a day's charge.",
            "soc_missed": "With `--stays`, the mean SOC below the target on leaving; or else null.",
            "simulated_days": "How many days were simulated. The rest are integrated over.",
        },
        ("studies.*.*",),
    ),
)
