"""Messages for names that we don't know. Loaded only on an error."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Collection

# What the datasheets call our settings.
SYMBOLS = {
    "overcharge_mv": "V_OC",
    "overcharge_release_mv": "V_OCR",
    "balance_mv": "V_BAL",
    "overdischarge_mv": "V_OD",
    "overdischarge_release_mv": "V_ODR",
    "low_voltage_inhibit_mv": "V_LV",
    "low_voltage_inhibit_release_mv": "V_LVR",
    "overcurrent_1_mv": "V_EC1",
    "overcurrent_2_mv": "V_EC2",
    "short_circuit_mv": "V_SHORT",
    "charge_overcurrent_mv": "V_CHA",
    "charge_hot_c": "T_CH",
    "charge_cold_c": "T_CL",
    "discharge_hot_c": "T_DH",
    "discharge_cold_c": "T_DL",
}

# For a pin that a part lacks, the setting that does its job.
_INSTEAD = {
    "c_toc_nf": "overcharge_delay_ms",
    "c_tod_nf": "overdischarge_delay_ms",
    "c_tec_nf": "overcurrent_1_delay_ms",
    "r_t_kohm": "r_chr_kohm",
    "r_chr_kohm": "r_t_kohm",
    "r_dhr_kohm": "r_t_kohm",
    "r_clr_kohm": "r_t_kohm",
}


def _edit_distance(first: str, second: str) -> int:
    costs = list(range(len(second) + 1))
    for letter in first:
        diagonal, costs[0] = costs[0], costs[0] + 1
        for index, other in enumerate(second, 1):
            cost = min(costs[index] + 1, costs[index - 1] + 1, diagonal + (letter != other))
            diagonal, costs[index] = costs[index], cost
    return costs[-1]


def nearest(name: str, choices: "Collection[str]") -> str:
    name = name[:64].lower()
    completions = [choice for choice in choices if choice.lower().startswith(name)]
    candidates = sorted(completions or choices)
    return min(candidates, key=lambda choice: _edit_distance(name, choice.lower()))


def unknown_part(part: str, parts: list[str]) -> str:
    return f"unknown part {part!r}; did you mean {nearest(str(part), parts)}?"


def unknown_setting(name: str, part: str, known: "Collection[str]") -> str:
    meanings = {setting: setting for setting in known}
    if name in _INSTEAD:
        hint = f"; did you mean {_INSTEAD[name]}?" if _INSTEAD[name] in meanings else ""
        return f"the {part} has no pin for {name}{hint}"
    for setting, symbol in SYMBOLS.items():
        if setting in meanings:
            meanings[symbol] = meanings[symbol + setting[setting.rfind("_") :]] = setting
    return f"the {part} has no setting {name!r}; did you mean {meanings[nearest(name, meanings)]}?"
