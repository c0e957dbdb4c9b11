"""The JSON keys of `fit`."""

from spmet_scripts.json_keys.measurements import CYCLING_ERRORS, RANK_CORRELATION
from spmet_scripts.json_keys.section import Section

FIT = (
    Section(
        "Always",
        {
            "cell, out": "The cell that it started from, and the file written.",
            "converged": "Whether the search ended by itself.",
            "parameters": "For each, its `name`, `unit`, `initial` and fitted `value`, `interval_95` and "
            "`bounds`, and whether it is `determined` and `at_bound`.",
            "undetermined": "The names of those that the data do not determine.",
        },
    ),
    Section(
        "Of logs",
        {
            "logs": "A list, with an entry for each.",
            "current_range_a, temperature_range_k": "What the fitted logs cover.",
        },
    ),
    Section(
        "In each of logs",
        {
            "log, held_out, weight": "Its file, whether it was only scored, and its weight in the fit.",
            "voltage_rmse_before_mv, voltage_rmse_mv, temperature_rmse_before_k, temperature_rmse_k": "RMS "
            "errors, before and after the fit. Null without that measurement.",
            "fault_before, fault": "Why and when the cell left the model's valid range, or null.",
            "share_of_log_scored_before, share_of_log_scored": "The share of its rows until then.",
        },
        ("logs",),
    ),
    Section(
        "Of ageing tests",
        {
            "storage": "For each `quantity` measured in storage, fitted or `held_out`: how many `tests`, "
            "and `rmse_before_points` and `rmse_points`, in percentage points.",
            "series": "For each storage test: its `temperature_c` and `soc`, with `quantity`, `held_out`, "
            "`tests`, `rmse_before_points` and `rmse_points`.",
        },
    ),
    Section(
        "Of cycling tests",
        {
            "cycling": "A list of the errors over the fitted tests, and over any that were held out.",
            "conditions": "A list of the errors of each condition.",
        },
    ),
    Section(
        "In each of cycling and conditions",
        {"held_out": "Whether these tests were only scored.", **CYCLING_ERRORS},
        ("cycling", "conditions"),
    ),
    Section(
        "Also in each of cycling",
        {"capacity_rmse_before_points": "The error of capacity before the fit.", **RANK_CORRELATION},
        ("cycling",),
    ),
    Section("Also in each of conditions", {"condition": "Its name."}, ("conditions",)),
)
