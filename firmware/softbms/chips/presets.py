"""A part for each chemistry: a CM1341's behaviour, with levels inside its cells' datasheets."""

from ..core.kernel import VM_MV
from . import cm1341

TYPE_CHECKING = False
if TYPE_CHECKING:
    from . import Settings

LOAD_SEEN_AT = LOAD_GONE_AT = CHARGER_SEEN_AT = CHARGER_GONE_AT = VM_MV
RELEASE_NEEDS_LOAD_GONE = True
HOT_NEEDS_DISCHARGE = False  # a large pack feeds hundreds of watts below a chip's 4 mV
NTC = cm1341.NTC

LEVELS = cm1341.LEVELS + (
    "low_voltage_inhibit_mv",
    "charge_cold_c",
    "charge_hot_c",
    "discharge_cold_c",
    "discharge_hot_c",
    "chemistry",
)
# docs/chips.md names their sources. 2 °C keeps an error of the NTC's from charging below freezing.
PARTS = {
    "li-ion": (4225, 4100, 4050, 2800, 3100, 2000, 2, 45, -10, 60, "nmc"),
    "lifepo4": (3650, 3450, 3400, 2600, 2900, 1500, 2, 50, -20, 55, "lfp"),
    "lto": (2700, 2550, 2500, 1850, 2050, 1000, -20, 50, -20, 55, "lto"),
    "sodium": (3950, 3800, 3700, 1900, 2300, 1000, -5, 45, -20, 55, "sodium"),
}

DEFAULTS = {k: v for k, v in cm1341.DEFAULTS.items() if k not in ("c_tec_nf", "r_t_kohm")}
DEFAULTS.update(
    {
        "overcurrent_1_delay_ms": 1000,
        "overcurrent_2_delay_ms": 100,
        "current_averaging_ms": 20,
        "balance_difference_mv": 30,
        "charger_gone_mv": -100,
    }
)


def derive(settings: "Settings") -> "Settings":
    """One current sets the others, in a CM1341's proportions."""
    limit_mv = settings["overcurrent_1_mv"]
    return {
        "overcurrent_2_mv": 2 * limit_mv,
        "short_circuit_mv": 4 * limit_mv,
        "charge_overcurrent_mv": -limit_mv / 2 if limit_mv % 2 else -limit_mv // 2,
        "low_voltage_inhibit_release_mv": settings["low_voltage_inhibit_mv"] + 20,
    }
