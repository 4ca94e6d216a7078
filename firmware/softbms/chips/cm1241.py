"""CM1241: a second protector for four cells, which sees only their voltages."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from . import Settings

RELEASE_NEEDS_LOAD_GONE = False

LEVELS = ("overcharge_mv", "overcharge_release_mv", "overdischarge_mv", "overdischarge_release_mv")
PARTS = {
    "CM1241-BNB": (4225, 4125, 2700, 3000),
    "CM1241-GNB": (4250, 4150, 2700, 3000),
}

DEFAULTS: "Settings" = {
    "overcharge_delay_ms": 1000,
    "overcharge_release_ms": 2,
    "overcharge_timer_reset_ms": 12,
    "overdischarge_delay_ms": 1000,
    "overdischarge_release_ms": 2,
    "open_wire_mv": 200,
    "open_wire_release_mv": 300,
    "open_wire_delay_ms": 10,
    "open_wire_release_ms": 2,
}


def derive(settings: "Settings") -> "Settings":
    return {}
