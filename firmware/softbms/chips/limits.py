"""What a setting may be, alone and beside the others."""

from .chemistries import chemistry_named

TYPE_CHECKING = False
if TYPE_CHECKING:
    from . import Settings, Value

IN_AMPS = {
    "overcurrent_1_a": "overcurrent_1_mv",
    "overcurrent_2_a": "overcurrent_2_mv",
    "short_circuit_a": "short_circuit_mv",
    "charge_overcurrent_a": "charge_overcurrent_mv",
}
_CAN_BE_OFF = (
    "balancing",
    "temperature_protection",
    "ideal_diode",
    "current_averaging_ms",
    "balance_difference_mv",
)
_CHOICES = {
    "port": ("shared", "half_split", "split"),
    "chemistry": ("auto", "nmc", "lfp", "lto", "sodium"),
}
_SWITCH_WORDS = ("false", "true", "off", "on", "no", "yes", "0", "1")

# The first pattern that a name contains gives its range.
_RANGES = (
    ("cells", 1, 16),
    ("balance_period_ms", 8, 64),
    ("current_averaging_ms", 0, 1000),  # a word of memory for each
    ("status_period_ms", 100, 2000),
    ("_ms", 0, 1_000_000),  # just inside the tick wrap
    ("_us", 20, 1_000_000),
    ("_mah", 0, 2_000_000),
    ("balance_difference_mv", 0, 500),
    ("_nf", 0, 100_000),
    ("_kohm", 1, 10_000),
    ("_mohm", 0.01, 10_000),
    ("hysteresis_c", 0, 50),
    ("_hot_c", -55, 150),
    ("_cold_c", -55, 150),
    ("charge_overcurrent_mv", -5000, -1),
    ("charger_", -5000, -1),
    ("overcurrent_", 1, 5000),
    ("short_circuit_mv", 1, 5000),
    ("discharging_mv", 1, 5000),
    ("load_", 10, 80_000),
    ("_mv", 50, 5000),
)

# (lower, upper, whether they may be equal, why)
_RELEASE = "a release cannot lie beyond its trip"
_TIERS = "the discharge tiers would be out of order"
_SMALL_SHUNT = "an overcurrent would count as charging; so small a current needs a larger shunt"
_NO_ROOM = "no cell voltage would be healthy"
_TOO_NARROW = "no temperature would be healthy"
_ORDER = (
    ("overcharge_release_mv", "overcharge_mv", True, _RELEASE),
    ("overdischarge_mv", "overdischarge_release_mv", True, _RELEASE),
    ("low_voltage_inhibit_mv", "low_voltage_inhibit_release_mv", True, _RELEASE),
    ("open_wire_mv", "open_wire_release_mv", True, _RELEASE),
    ("overdischarge_release_mv", "overcharge_release_mv", False, _NO_ROOM),
    ("low_voltage_inhibit_mv", "overdischarge_mv", True, "a usable cell could not be charged"),
    ("low_voltage_inhibit_release_mv", "overcharge_release_mv", False, _NO_ROOM),
    ("open_wire_release_mv", "overdischarge_mv", False, "a low cell would pass for an open wire"),
    ("overdischarge_release_mv", "balance_mv", False, "balancing would drain empty cells"),
    ("balance_mv", "overcharge_mv", True, "charging would stop before balancing starts"),
    ("discharging_mv", "overcurrent_1_mv", False, _SMALL_SHUNT),
    ("overcurrent_1_mv", "overcurrent_2_mv", False, _TIERS),
    ("overcurrent_2_mv", "short_circuit_mv", False, _TIERS),
    ("overcurrent_2_delay_ms", "overcurrent_1_delay_ms", True, _TIERS),
    ("charge_cold_c", "charge_hot_c", False, _TOO_NARROW),
    ("discharge_cold_c", "discharge_hot_c", False, _TOO_NARROW),
)


class SettingError(ValueError):
    """An unknown part, or a setting that is unknown, out of range or contradictory."""

    def __init__(self, message: str, *names: str) -> None:
        super().__init__(message)
        self.names = names  # the settings at fault


def _number(name: str, value: "Value") -> float:
    try:
        return float(str(value).strip())
    except ValueError:
        raise SettingError(f"{name} is {value!r}; it must be a plain number", name) from None


def is_switched_off(name: str, value: "Value") -> bool:
    """Which is no error for a part that lacks it."""
    return name in _CAN_BE_OFF and str(value).strip().lower() in _SWITCH_WORDS[::2]


def in_millivolts(name: str, amps: "Value", shunt_mohm: float) -> "Value":
    """A charge current may have either sign."""
    is_charge, number = name.startswith("charge"), _number(name, amps)
    level_mv = (abs(number) if is_charge else number) * shunt_mohm
    if not 1 <= level_mv <= 5000:
        span = f"from {1 / shunt_mohm:.4g} to {5000 / shunt_mohm:.4g}"
        raise SettingError(f"{name} is {amps}; with {shunt_mohm:g} mOhm it must be {span}", name)
    level_mv = round(level_mv * (-1000 if is_charge else 1000)) / 1000
    return int(level_mv) if level_mv == int(level_mv) else level_mv


def checked(name: str, value: "Value", default: "Value") -> "Value":
    """`value` in the setting's own type. Text is taken as typed on a command line."""
    word = str(value).strip().lower()
    if name in _CHOICES:
        word = name == "chemistry" and chemistry_named(word) or word
        if word not in _CHOICES[name]:
            raise SettingError(
                f"{name} is {value!r}; choose from {', '.join(_CHOICES[name])}", name
            )
        return word
    if isinstance(default, bool):
        if word not in _SWITCH_WORDS:
            raise SettingError(f"{name} is {value!r}; it must be true or false", name)
        return bool(_SWITCH_WORDS.index(word) & 1)

    number = _number(name, value)
    low, high = next((low, high) for pattern, low, high in _RANGES if pattern in name)
    if not low <= number <= high:
        reason = f"it must be from {low} to {high}"
        if name.endswith("_mv") and number and low <= number * 1000 <= high:
            reason = f"that looks like volts, and in millivolts it is {round(number * 1000)}"
        elif name.endswith("_mv") and low == 50 and number > high:
            reason = "no cell may go above 5 V (5000 mV)"
        raise SettingError(f"{name} is {word}; {reason}", name)
    if number == int(number):
        return int(number)
    is_whole = name[-3:] in ("_mv", "mah") and name not in IN_AMPS.values()
    if is_whole or name in ("cells", "current_averaging_ms", "status_period_ms"):
        raise SettingError(f"{name} is {word}; it must be a whole number", name)
    return number


def load_gone_mv(settings: "Settings", usual_mv: int) -> int:
    """A load lifts VM only as far as the pack's voltage, so a cell or two need a lower level."""
    return int(min(usual_mv, settings["cells"] * settings["overdischarge_mv"] * 2 // 3))


def check_load_gone(settings: "Settings") -> None:
    empty_mv = settings["cells"] * settings["overdischarge_mv"]
    if settings["load_gone_mv"] >= empty_mv:
        raise SettingError(
            f"load_gone_mv ({settings['load_gone_mv']:g}) must be below the empty pack's "
            f"{empty_mv:g}: DO would close on a short again and again",
            "load_gone_mv",
        )


def check_together(settings: "Settings", given: "Settings") -> None:
    def refuse(first: str, relation: str, second: str, reason: str) -> None:
        raise SettingError(
            f"{first} ({settings[first]:g}) must be {relation} {second} ({settings[second]:g}): "
            + reason,
            first,
            second,
        )

    for lower, upper, may_equal, reason in _ORDER:
        if lower not in settings or upper not in settings:
            continue
        if "balance_mv" in (lower, upper) and not settings["balancing"]:
            continue
        if (
            settings[lower] > settings[upper]
            or settings[lower] == settings[upper]
            and not may_equal
        ):
            refuse(lower, "at most" if may_equal else "below", upper, reason)

    # A delay of zero lasts one tick.
    overcurrent_2_us = max(settings.get("overcurrent_2_delay_ms", 0), 1) * 1000
    if settings.get("short_circuit_delay_us", 0) > overcurrent_2_us:
        refuse("short_circuit_delay_us", "no longer than", "overcurrent_2_delay_ms", _TIERS)

    # A resistor of the wrong size gives limits that would have been refused if typed.
    resistors = [name for name in given if name.endswith("_kohm")]
    for name in ("charge_hot_c", "discharge_hot_c", "charge_cold_c", "discharge_cold_c"):
        if resistors and not -55 <= settings.get(name, 0) <= 150:
            raise SettingError(
                f"{' or '.join(resistors)} puts {name} at {settings[name]:g}, outside -55 to 150",
                *resistors,
            )
