"""What a policy's charge owes to its gauge, and how it spreads without one."""

from typing import Any

from spmet_scripts import output

_ROWS = {
    "final_soc": ("Final SOC", ".1%"),
    "sei_loss_mah": ("SEI, mAh", ".4g"),
    "min_anode_potential_mv": ("Least anode potential, mV", ".1f"),
    "max_voltage_v": ("Highest voltage, V", ".3f"),
}


def sensor_views(result: dict[str, Any]) -> list[Any]:
    if result["method"] != "policy":
        return []
    note = "In this charge the policy had sensors with no offset, and an exact gauge."
    if (spread := result.get("real_sensors")) is None:
        return [f"{note} --sensors real shows how it does without."]
    given = "the true SOC, which this policy needs" if spread["handed_soc"] else "no gauge"
    rows = [
        [label, *(format(value, style) for value in spread[key].values())]
        for key, (label, style) in _ROWS.items()
    ]
    return [
        f"{note} Below, it has real sensors and {given}: "
        f"{spread['broke_a_limit']} of {spread['charges']} charges break a limit.",
        output.table(["", "Least", "5%", "Median", "95%", "Most"], rows, title="On real sensors"),
    ]
