"""The parts. Each family is one module, loaded only when it is asked for.

A family gives `PARTS` (each number's own levels), `DEFAULTS` (what they share), and `derive`,
which works out the settings that follow from others, such as a delay from its capacitor.
"""

from ..chemistry import chemistry_of
from .chemistries import PART_FOR, chemistry_named, dangers
from .limits import (
    IN_AMPS,
    SettingError,
    check_load_gone,
    check_together,
    checked,
    in_millivolts,
    is_switched_off,
    load_gone_mv,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    Value = int | float | str | bool
    Settings = dict[str, Any]

__all__ = ("FAMILIES", "Chip", "SettingError", "load_family", "part_numbers", "resolve")

FAMILIES = ("CM1040", "CM1041", "CM1241", "CM1341", "CM13G1")

# These describe the pack and the optional services, so every part takes them.
PACK_DEFAULTS: "Settings" = {
    "cells": 4,
    "port": "shared",
    "shunt_mohm": 1,
    "capacity_mah": 0,
    "chemistry": "auto",
    "event_log": True,
    "event_write_at_rest": False,
    "jbd": False,
    "status_led": True,
    "status_period_ms": 100,
}


class Chip:
    """A part number, its family's module, and every setting's effective value.

    `given` has those that were changed, with any current as its level in millivolts.
    """

    def __init__(self, part: str, family: "Any", settings: "Settings", given: "Settings") -> None:
        self.part = part
        self.family = family
        self.settings = settings
        self.given = given

    @property
    def is_preset(self) -> bool:
        return self.part in PART_FOR.values()

    @property
    def datasheet(self) -> str:
        """The family whose behaviour and tolerances it has."""
        return "CM1341" if self.is_preset else self.part[:6]


def load_family(name: str) -> "Any":
    return __import__(__name__ + "." + name.lower(), None, None, ("PARTS",))


def part_numbers() -> list[str]:
    return sorted(part for name in FAMILIES for part in load_family(name).PARTS)


def _find(part: str) -> "tuple[str, Any]":
    """Its usual name, and its family."""
    if chemistry := chemistry_named(part):
        return PART_FOR[chemistry], load_family("presets")
    number = str(part).strip().upper()
    if number[:6] in FAMILIES and number in load_family(number[:6]).PARTS:
        return number, load_family(number[:6])
    from .spelling import unknown_part

    raise SettingError(unknown_part(part, part_numbers()))


def _checked_overrides(overrides: "Settings", part: str, known: "Settings") -> "Settings":
    given = {}
    for name, value in overrides.items():
        if name in known:
            given[name] = checked(name, value, known[name])
        elif IN_AMPS.get(name) not in known and not is_switched_off(name, value):
            from .spelling import unknown_setting

            raise SettingError(unknown_setting(name, part, known), name)
    for name in IN_AMPS:
        if name in overrides:
            if IN_AMPS[name] in given:
                raise SettingError(f"give {name} or {IN_AMPS[name]}, but not both", name)
            shunt_mohm = float(given.get("shunt_mohm", known["shunt_mohm"]))
            given[IN_AMPS[name]] = in_millivolts(name, overrides[name], shunt_mohm)
    return given


def resolve(part: str, overrides: "Settings", is_stored: bool = False) -> Chip:
    """Apply `overrides` to a part or a chemistry, or raise SettingError with the reason.

    Settings that a board has stored must always open, so they are not held to their chemistry.
    """
    number, family = _find(part)
    settings = dict(PACK_DEFAULTS)
    settings.update(family.DEFAULTS)
    settings.update(zip(family.LEVELS, family.PARTS[number]))
    known = dict(settings)
    known.update(family.derive(settings))
    given = _checked_overrides(overrides, number, known)
    settings.update(given)
    settings.update(family.derive(settings))
    if "load_gone_mv" in settings:
        settings["load_gone_mv"] = load_gone_mv(settings, known["load_gone_mv"])
    settings.update(given)
    chip = Chip(number, family, settings, given)
    if settings["chemistry"] != "auto" and not is_stored:
        _check_against_chemistry(chip)
    check_together(settings, given)
    if "load_gone_mv" in given and not is_stored:
        check_load_gone(settings)
    return chip


def _check_against_chemistry(chip: Chip) -> None:
    chemistry, given = chip.settings["chemistry"], dict(chip.given)
    if not chip.is_preset:
        given.pop("charge_cold_c", None)  # chips come with -10, so theirs only gets a warning
    for name, allowed in dangers(chemistry, chip.settings, given):
        from .spelling import dangerous_level

        message = dangerous_level(name, allowed, chip, _parts_for(chemistry))
        raise SettingError(message, name, "chemistry")


def _parts_for(chemistry: str) -> list[str]:
    suitable = [PART_FOR[chemistry]]
    for part in part_numbers():
        if chemistry_of("auto", _find(part)[1].PARTS[part][0]) == chemistry:
            suitable.append(part)
    return suitable
