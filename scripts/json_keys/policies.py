"""The JSON keys of `train`, `evaluate`, and `export` of a policy."""

from spmet_scripts.json_keys.section import Section

_OF_POLICIES = (
    "standard.policies",
    "fleet.policies",
    "fleet.policies.by.*.*",
    "fleet.known",
    "fleet.without_filter",
)

TRAIN = (
    Section("Always", {"finished": "False if a signal stopped the job."}),
    Section(
        "Once it has finished",
        {
            "run, policy, report": "The folder, the policy's file, and the report's or null.",
            "seeds": "A list of the seeds.",
        },
    ),
    Section("If this call wrote the report", {"standard": "As in `spmet evaluate`."}),
    Section("If that report has a fleet", {"fleet": "As in `spmet evaluate`."}),
)

EVALUATE = (
    Section("Always", {"standard": "The results on a fresh cell.", "report": "The page's file."}),
    Section("Unless --fleet is 0", {"fleet": "The results on the fleet."}),
    Section(
        "In standard",
        {
            "start_soc, target_soc, ambient_c, deadlines_s": "The requests.",
            "shortest_deadline_s": "The shortest that the planner can meet.",
            "policies": "A list, with a score for each seed.",
        },
        ("standard",),
    ),
    Section(
        "In fleet",
        {
            "policies": "A list, with a score for each seed.",
            "known": "The same for cells that come with a health and a gauge. Empty unless the charger is "
            "learned.",
            "room": "The multiple of the shortest deadline from which a request is roomy: 1.3 for a "
            "learned charger, else 1.2.",
            "without_filter": "The same with the safety filter off. Empty if the policy has none.",
            "baselines": "By method, its score.",
        },
        ("fleet",),
    ),
    Section(
        "In every score",
        {
            "requests, feasible": "How many there are, and how many the planner can meet.",
            "succeeded, missed_target": "Of the feasible, how many were on target and safe, and how many "
            "off target.",
            "broke_a_limit": "How many of all requests did.",
            "min_anode_potential_mv": "The least in any charge.",
            "min_plating_margin_mv, min_voltage_margin_mv, min_temperature_margin_k": "The least margins.",
            "sei_loss_mah": "The mean over the feasible requests.",
            "sei_ratio": "By other method, the `mean` and `max` of the SEI over that method's, on the "
            "`requests` where both succeed.",
            "weighted_loss_ratio": "By other method, the `mean`, `max` and `requests` for the reward's whole "
            "loss. Empty if the reward weighs only the SEI.",
            "share_of_saving": "Of what the planner saves over a constant current, the share that is won; "
            "or null.",
        },
        (*_OF_POLICIES, "fleet.baselines.*"),
    ),
    Section(
        "Also in a policy's score",
        {
            "roomy": "How many requests allow 1.3 times the shortest deadline, or 1.2 times unless the "
            "charger is learned.",
            "success_rate": "The share of those that were on target and safe. A limit broken on any other "
            "request counts as a failure too.",
            "below_0_v": "In how many charges the anode went below 0 V.",
            "soc_error_points": "The final SOC less the target, on the roomy requests: its `mean`, `std` and "
            "`largest`, in percentage points.",
            "filtered_step_share, filtered_charge_share": "The shares of charging steps, and of charges, in "
            "which the safety filter acted.",
            "sensor_faults": "In how many charges a sensor was reported dead.",
            "variation_ratio": "The current's total variation over the planner's, or null.",
        },
        _OF_POLICIES,
    ),
    Section(
        "Also in each of the fleet's policies",
        {
            "by": "By `deadline_h`, `health_percent`, `ambient_c` and `deadline_over_shortest`, and then "
            "by range, a policy's score.",
            "best_rule": "The rival `best-rule`, in words.",
        },
        ("fleet.policies",),
    ),
)

EXPORT = Section(
    "Of a policy, for JAX",
    {
        "out, bytes": "The file written, and its size.",
        "cell, platforms": "The cell that it was trained for, and where it can run.",
        "inputs, period_s": "The names of the step's inputs, and the time between steps.",
        "memory_size, memory_begins_with": "The length of its memory, and the names of the first entries.",
    },
)

FIRMWARE = Section(
    "Of a policy, as C or an FMU",
    {
        "out, bytes": "The file that was named, and its size.",
        "files": "All the files written.",
        "cell": "The cell that it was trained for.",
    },
)
