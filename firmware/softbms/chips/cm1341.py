"""CM1341: four cells, with balancing and four temperature limits set by one resistor."""

from ..core.kernel import VM_MV
from .ntc import limit_c

TYPE_CHECKING = False
if TYPE_CHECKING:
    from . import Settings

LOAD_SEEN_AT = LOAD_GONE_AT = CHARGER_SEEN_AT = CHARGER_GONE_AT = VM_MV
RELEASE_NEEDS_LOAD_GONE = True
HOT_NEEDS_DISCHARGE = True
NTC = (100_000, 3950)

LEVELS = (
    "overcharge_mv",
    "overcharge_release_mv",
    "balance_mv",
    "overdischarge_mv",
    "overdischarge_release_mv",
)
PARTS = {"CM1341-DAT": (4250, 4150, 4125, 2700, 3000)}

DEFAULTS: "Settings" = {
    "c_tec_nf": 100,
    "r_t_kohm": 110,
    "overcharge_delay_ms": 1000,
    "overcharge_release_ms": 256,
    "overdischarge_delay_ms": 1000,
    "overdischarge_release_ms": 256,
    "low_voltage_inhibit_mv": 1500,
    "low_voltage_inhibit_release_mv": 1520,
    "low_voltage_inhibit_delay_ms": 1000,
    "low_voltage_inhibit_release_ms": 256,
    "overcurrent_1_mv": 50,
    "overcurrent_1_release_ms": 32,
    "overcurrent_2_mv": 100,
    "overcurrent_2_release_ms": 32,
    "short_circuit_mv": 200,
    "short_circuit_delay_us": 300,
    "short_circuit_release_ms": 32,
    "charge_overcurrent_mv": -25,
    "charge_overcurrent_delay_ms": 256,
    "charge_overcurrent_release_ms": 64,
    "temperature_protection": True,
    "charge_hysteresis_c": 5,
    "discharge_hysteresis_c": 10,
    "temperature_delay_ms": 1000,
    "temperature_release_ms": 128,
    "open_wire_mv": 200,
    "open_wire_release_mv": 300,
    "open_wire_delay_ms": 2000,
    "open_wire_release_ms": 256,
    "balancing": True,
    "balance_difference_mv": 0,
    "balance_delay_ms": 32,
    "balance_period_ms": 64,
    "load_seen_mv": 100,
    "load_gone_mv": 3000,
    "charger_seen_mv": -100,
    "current_averaging_ms": 0,
    "discharging_mv": 4,
    "discharging_delay_ms": 4.5,
    "sleep_delay_ms": 32000,
    "ideal_diode": False,
}

# Each limit: the NTC as a multiple of R_T, and the datasheet's temperatures for these R_T.
_R_T_KOHM = (75, 91, 110, 133, 160)
_LIMITS = (
    ("charge_hot_c", 1 / 3, (60, 55, 50, 45, 40)),
    ("discharge_hot_c", 1 / 6.25, (82, 76, 70, 65, 59)),
    ("charge_cold_c", 3.1, (7, 3, 0, -4, -8)),
    ("discharge_cold_c", 9.6, (-14, -18, -20, -24, -26)),
)


def derive(settings: "Settings") -> "Settings":
    derived = {
        "overcurrent_1_delay_ms": 10 * settings["c_tec_nf"],
        "overcurrent_2_delay_ms": settings["c_tec_nf"],
        "charger_gone_mv": round(settings["charge_overcurrent_mv"]),
    }
    for name, ratio, limits_c in _LIMITS:
        derived[name] = limit_c(NTC, settings["r_t_kohm"], ratio, tuple(zip(_R_T_KOHM, limits_c)))
    return derived
