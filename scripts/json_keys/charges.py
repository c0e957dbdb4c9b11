"""The JSON keys of `charge`, `verify`, and `export` of a plan."""

from spmet_scripts.json_keys.section import TOP, Section

_REQUEST = {
    "cell, model, health": "What was charged. Health is the share of the capacity that is left.",
    "deadline_s, start_soc, target_soc, ambient_temperature_c": "The request.",
    "start_temperature_c": "That of the cell's core at plug-in.",
    "ride": "The `discharge_a` and `duration_s` of a ride that ends at plug-in, or null.",
    "reserve": "Its `soc` and its time, `by_s`; or null.",
}
_FIGURES = {
    "sei_loss_mah, final_soc": "The lithium lost to the mechanism named `sei` by the deadline, and the SOC "
    "then.",
    "min_anode_potential_mv, max_current_a, max_voltage_v, max_core_temperature_c, "
    "min_core_temperature_c": "The extremes.",
    "reserve_soc, reserve_met": "The SOC when the reserve is due, and whether it is enough; or null.",
    "broken_limits": "A list of any of `max_current`, `min_voltage`, `max_voltage`, `min_temperature`, "
    "`max_temperature` and `plating`.",
    "fault": "Why the model stopped early, or null.",
}
_WEIGHED = {
    "feasible": "Whether the charge is on target by the deadline, with any reserve met, within every limit.",
    "on_target": "Whether it reaches the target.",
    "weighted_loss_mah": "The value of the objective. For lgm50 that is the SEI. For `life`, it is the lost "
    "lithium that would shorten life as much.",
    **_FIGURES,
}
_OBJECTIVE_AND_LIMITS = {
    "objective": "`life`, the life that the damage costs; or `today`, the capacity lost by the deadline.",
    "weights": "By mechanism, its weight in the objective.",
    "limits": "Those planned to: `max_current_a`, `max_voltage_v`, `max_core_temperature_c`, "
    "`min_core_temperature_c`, `min_anode_potential_mv` and `plating_at`.",
}
_WHAT_WOULD_WORK = {
    "shortest_deadline_s": "The shortest that works, or null if none up to 24 h does.",
    "binding_limit": "The limit that is most to blame, or null if the request can be met.",
}
_VERDICT = {
    "verified": "Whether the DFN ran to the end within the limits, and met any reserve.",
    "judge": "Whose DFN it was: `pybamm` or `spmet-jax`.",
}
_FIGURE_NAMES = ", ".join(f"`{name}`" for names in _FIGURES for name in names.split(", "))

CHARGE = (
    Section(
        "Of the plan",
        {
            "method": "As `--method`, or `policy` or `map`.",
            **_REQUEST,
            "wait_s": "The rest before the charge.",
            "charge_ah": "What the charge puts in.",
            "lithium_loss_mah": "By mechanism, the lithium lost by the deadline.",
            **_OBJECTIVE_AND_LIMITS,
            **_WHAT_WOULD_WORK,
            "reachable_soc": "The most that can be reached by the deadline.",
            "earliest_reserve_s": "The soonest that the reserve's SOC can be reached. Null if never, or if "
            "there is no reserve.",
            "baselines": "By method, the figures of its charge.",
            "plot": "The figure's file, or null.",
        },
    ),
    Section("The figures of the plan, and of each other charge", _WEIGHED, (TOP, "baselines.*", "sweep.*")),
    Section(
        "Without --sweep",
        {
            "dfn": "Null without `--verify`. With it, the plan is `feasible` only if this has `verified`. It "
            f"also has the `judge`, the number of `replays`, and the DFN's {_FIGURE_NAMES}.",
            "robust": "Null without `--robust`. With it: the number of `cells`, whether they are "
            "`from_a_fit`, their `min_anode_potential_mv`, the `usual_shortest_deadline_s` of the cell "
            "alone, and the `extra_minutes` that they add to it.",
            "reserve_cost": "Null unless a reserve is met. The same method's `loss_without_mah`, the "
            "`extra_loss_mah` that the reserve adds to it, and that as a `share`.",
            "bands": "Null without `--map`. With it, for each tenth of SOC: `from_soc`, `to_soc`, its "
            "`time_s`, the `least_time_s` of the fastest charge, and its `min_anode_potential_mv`.",
            "out": "The plan's file, or null if none was written.",
        },
    ),
    Section(
        "With --sweep",
        {"sweep": "A list, with an entry for each deadline. All other keys are of the longest."},
    ),
    Section(
        "In each entry of sweep",
        {
            "deadline_s": "Its deadline.",
            "optimal, cc, cccv, wait-cc": "The figures of each method's charge.",
            "loss_by_longest_mah": "The optimal charge's weighted loss, if the cell then rests at its target "
            "until the longest deadline.",
            "half_hour_saves_mah": "What 30 min more saves of that. Null in the last entry.",
        },
        ("sweep",),
    ),
    Section(
        "With --sensors real",
        {
            "real_sensors": "The number of `charges`, how many `broke_a_limit`, whether the policy is "
            "`handed_soc`, and the `min`, `p5`, `median`, `p95` and `max` of `final_soc`, `sei_loss_mah`, "
            "`min_anode_potential_mv` and `max_voltage_v`."
        },
    ),
)

VERIFY = (
    Section(
        "Of the replay",
        {
            **_VERDICT,
            "plan, plot": "The file that was read, and the figure's or null.",
            **_REQUEST,
            "spmet": "The same charge in the plan's own model.",
            "tolerances": "How far the DFN may pass `max_current` in A; `min_voltage`, `max_voltage` and "
            "`plating` in V; and `min_temperature` and `max_temperature` in K.",
        },
    ),
    Section("The figures of the charge, in the DFN and under spmet", _FIGURES, (TOP, "spmet")),
    Section(
        "Only under spmet",
        {"feasible, on_target": "Whether it is on target within every limit, and whether on target."},
        ("spmet",),
    ),
)

EXPORT = (
    Section(
        "Of a protocol",
        {
            "steps": "A list of `current_a` and `duration_s`. No current is a rest.",
            "cut_off_v": "The voltage that ends a charging step early.",
            "pybamm_steps": "The same steps, as `pybamm.Experiment` takes them.",
            "optimal_weighted_loss_mah, cost_over_optimum": "The objective under the best current of any "
            "shape, and the share that the steps add to it.",
            "plan, out, format": "The file that was read, the one written or null, and its format.",
            **_REQUEST,
            **_OBJECTIVE_AND_LIMITS,
            **_WEIGHED,
        },
    ),
    Section(
        "If no protocol is found",
        {
            "feasible": "False.",
            "plan, cell, deadline_s, target_soc": "What was asked.",
            **_WHAT_WOULD_WORK,
        },
    ),
)
