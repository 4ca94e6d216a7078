"""CM1041: a CM1040 with an NTC."""

from ..core.kernel import VM_MV
from . import cm1040
from .ntc import limit_c

TYPE_CHECKING = False
if TYPE_CHECKING:
    from . import Settings

LOAD_SEEN_AT = LOAD_GONE_AT = CHARGER_SEEN_AT = CHARGER_GONE_AT = VM_MV
RELEASE_NEEDS_LOAD_GONE = False
HOT_NEEDS_DISCHARGE = True
NTC = (100_000, 3950)

LEVELS = cm1040.LEVELS
GRADES = {
    "E": (4250, 4150, 2500, 3000, -100),
    "F": (4200, 4100, 2700, 3000, -100),
    "K": (4250, 4150, 2700, 3000, -100),
    "L": (4175, 4075, 2750, 3000, -50),
}
GRADES.update(cm1040.GRADES)
PARTS = {f"CM1041-{grade}{package}": GRADES[grade] for grade in GRADES for package in "ST"}

DEFAULTS: "Settings" = {
    "temperature_protection": True,
    "r_t_kohm": 110,
    "charge_cold_c": -10,
    "charge_hysteresis_c": 10,
    "discharge_hysteresis_c": 10,
    "temperature_delay_ms": 10,
    "temperature_release_ms": 10,
}
DEFAULTS.update(cm1040.DEFAULTS)

_CHARGE_HOT_C_BY_KOHM = ((72, 60), (91, 55), (110, 50), (130, 45))


def derive(settings: "Settings") -> "Settings":
    derived = cm1040.derive(settings)
    derived["charge_hot_c"] = limit_c(NTC, settings["r_t_kohm"], 1 / 3, _CHARGE_HOT_C_BY_KOHM)
    derived["discharge_hot_c"] = derived["charge_hot_c"] + 20
    return derived
