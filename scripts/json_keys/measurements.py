"""The JSON keys of `simulate` and `inspect`."""

from spmet_scripts.json_keys.section import TOP, Section

CYCLING_ERRORS = {
    "capacity_rmse_points": "The RMS error of capacity, in percentage points, down to 80% health.",
    "later_capacity_rmse_points": "The same below 80%, or null.",
    "loss_rmse_points": "By other measured loss, such as of lithium or of a material, its RMS error.",
    "cells, check_ups, later_check_ups": "How many cells there are, and check-ups down to 80% and below it.",
    "check_ups_not_reached": "Those before which the model's cell wore out. The errors leave them out.",
}
RANK_CORRELATION = {
    "rank_correlation": "Spearman's, of the conditions' measured and predicted loss of capacity. Null for "
    "fewer than three conditions."
}

SIMULATE = (
    Section(
        "Always",
        {"log, plot": "The file that was read and the figure's, or null.", "cell, model": "What was run."},
    ),
    Section(
        "Of a log, a profile or a plan",
        {
            "voltage_rmse_mv, temperature_rmse_k": "The model against the log, or null if unmeasured.",
            "share_of_log_scored": "The share of its rows: 1 unless the cell stopped.",
            "rows, duration_s": "How much was replayed.",
            "health, start_soc, ambient_temperature_c": "At the start.",
            "final_soc, final_voltage_v, sei_loss_mah": "At the end.",
            "min_voltage_v, max_voltage_v, max_core_temperature_c, min_anode_potential_mv": "The extremes. "
            "The anode's is at the separator.",
            "fault, fault_time_s": "Why and when the cell stopped, or null.",
            "out": "The trace's file, or null.",
            "shadow": "With --policy, the number of `charges`, how many were `unfamiliar` to the observer, "
            "and the "
            "`share_above_limit` of their charge. Otherwise null.",
        },
    ),
    Section(
        "Of an experiment",
        {
            "kind, steps": "`experiment`, and its steps as text.",
            "start_soc, ambient_temperature_c": "At the start.",
            "duration_s, final_soc": "At the end.",
            "lithium_loss_mah": "By mechanism, the lithium lost by then.",
            "ended_early": "Why, or null.",
            "cycles": "With --cycles, the number `completed`, and the `capacity_ah` and `discharged_ah` of "
            "each. Otherwise null.",
            "out": "The table's file, or null.",
        },
    ),
    Section(
        "Of storage tests",
        {
            "kind": "`storage`.",
            "capacity_rmse_points, anode_material_rmse_points": "RMS errors over all check-ups, in "
            "percentage points.",
            "check_ups, check_ups_not_reached": "How many there are, and before how many the cell wore out.",
            "series": "For each test, its `quantity`, `temperature_c`, `soc` and `rmse_points`, and the "
            "`measured_loss` and `predicted_loss` at each `time_s`.",
        },
    ),
    Section(
        "Of cycling tests",
        {
            "kind": "`cycling`.",
            **RANK_CORRELATION,
            "conditions": "A list, with the errors of each condition.",
            "tests": "A list, with an entry for each cycled cell.",
        },
    ),
    Section("The errors in cycling, overall and for each condition", CYCLING_ERRORS, (TOP, "conditions")),
    Section("Also in each of conditions", {"condition": "Its name."}, ("conditions",)),
    Section(
        "In each of tests",
        {
            "cell, condition, time_s": "The cell's name, its condition, and the times of its check-ups.",
            "measured_loss, predicted_loss": "By kind of loss, the share lost at each check-up.",
        },
        ("tests",),
    ),
)

_OF_ANY_PROFILE = {
    "rows, duration_s": "Its length.",
    "columns": "By quantity, the `column` that was read and its `unit`.",
    "notes": "A list of what was inferred.",
}

INSPECT = (
    Section(
        "Always",
        {
            "kind": "`log`, `profile` (in W or C-rate), `storage`, `cycling` or `cell`.",
            "file, out": "What was read, and the file written or null.",
        },
    ),
    Section(
        "Of a log",
        {
            **_OF_ANY_PROFILE,
            "charged_ah, discharged_ah": "The charge that passed each way.",
            "max_current_a": "The largest current of either sign.",
            "max_charge_current_a, max_discharge_current_a": "The largest each way, both positive.",
            "min_voltage_v, max_voltage_v, min_temperature_c, max_temperature_c": "The extremes. Null "
            "without that measurement.",
        },
    ),
    Section("Of a profile in W or C-rate", {**_OF_ANY_PROFILE, "unit, min, max": "Its unit and its range."}),
    Section(
        "Of storage tests",
        {
            "series": "For each test, its `quantity`, `temperature_c`, `soc`, `check_ups`, `duration_s` and "
            "`last_loss`.",
            "notes": "The columns that are not used.",
        },
    ),
    Section(
        "Of cycling tests",
        {
            "tests": "For each test, its `cell`, `condition`, `temperature_c`, `soc_low` and `soc_high`; the "
            "C-rates `charge_rate`, `discharge_rate` and `hold_until`; `check_ups`, `duration_s`, "
            "`throughput_ah`, `cycles` and `last_loss`; any `charge_steps`, each a C-rate and an SOC; "
            "and which losses were `measured`.",
            "notes": "The columns that are not used.",
        },
    ),
    Section(
        "Of a cell",
        {
            "name, description": "As its file gives them.",
            "capacity_ah, nominal_capacity_ah": "Between SOC 0 and 1, and as rated.",
            "fitted_current_range_a, fitted_temperature_range_k": "What its fit covered, or null.",
            "parameters": "By path, every number, in SI units.",
        },
    ),
)
