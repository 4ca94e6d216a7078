"""CM13G1: 13 to 16 cells, with a second NTC, a lock, and split ports."""

from ..core.kernel import CHAR_MV, LD_MV
from . import cm1341
from .ntc import limit_c

TYPE_CHECKING = False
if TYPE_CHECKING:
    from . import Settings

LOAD_SEEN_AT = CHARGER_GONE_AT = CHAR_MV
LOAD_GONE_AT = CHARGER_SEEN_AT = LD_MV
RELEASE_NEEDS_LOAD_GONE = True
HOT_NEEDS_DISCHARGE = True
NTC = (10_000, 3435)

LEVELS = cm1341.LEVELS
PARTS = {
    "CM13G1-CAL": (4225, 4125, 4100, 2700, 3000),
    "CM13G1-DAL": (4250, 4150, 4125, 2700, 3000),
    "CM13G1-GAL": (3650, 3550, 3525, 2300, 2500),
    "CM13G1-LAL": (4175, 4075, 4050, 2700, 3000),
}

# As the CM1341, but for these.
DEFAULTS = {k: v for k, v in cm1341.DEFAULTS.items() if k not in ("c_tec_nf", "r_t_kohm")}
DEFAULTS.update(
    {
        "cells": 16,
        "r_chr_kohm": 41,
        "r_dhr_kohm": 22.1,
        "r_clr_kohm": 462.9,
        "overcharge_delay_ms": 1024,
        "overdischarge_delay_ms": 1024,
        "low_voltage_inhibit_release_ms": 1000,
        "overcurrent_1_delay_ms": 1024,
        "overcurrent_2_delay_ms": 100,
        "short_circuit_delay_us": 250,
        "second_ntc_hot_c": 85,
        "second_ntc_hysteresis_c": 5,
        "temperature_delay_ms": 2000,
        "temperature_release_ms": 2000,
        "open_wire_delay_ms": 4000,
        "open_wire_release_ms": 4000,
        "locked_delay_ms": 128,
        "locked_release_ms": 128,
        "charger_present_delay_ms": 128,
        "charger_present_release_ms": 128,
        "load_seen_mv": 200,
        "charger_gone_mv": -100,
        "discharging_delay_ms": 4,
    }
)


def derive(settings: "Settings") -> "Settings":
    charge_cold_c = limit_c(NTC, settings["r_clr_kohm"], 0.1)
    return {
        "charge_hot_c": limit_c(NTC, settings["r_chr_kohm"], 0.1),
        "discharge_hot_c": limit_c(NTC, settings["r_dhr_kohm"], 0.1),
        "charge_cold_c": charge_cold_c,
        "discharge_cold_c": charge_cold_c - 20,
    }
