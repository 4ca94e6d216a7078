"""Turns a part and its settings into what the kernel runs on."""

from array import array

from ..core import kernel
from ..core.kernel import FIRST_CELL_MV, STATE, UNKNOWN
from ..core.table import build_table
from .behaviour import rules_for

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from ..core.rules import Rule
    from . import Chip


def load(
    chip: "Chip",
    noise: dict[int, int] | None = None,
    latency_us: int = 0,
    board_rules: "Sequence[Rule]" = (),
) -> "tuple[array[int], array[int]]":
    """The kernel's table and readings. A board gives its noise, and the time that sampling adds."""
    settings = chip.settings
    table = build_table(
        rules_for(chip, latency_us, board_rules),
        settings["cells"],
        settings.get("balance_mv", 0),
        round(settings.get("balance_period_ms", 0) * 1000),
        noise or {},
    )
    readings = array("i", [UNKNOWN] * (FIRST_CELL_MV + settings["cells"]))
    for signal in range(kernel.TAP_OPEN, FIRST_CELL_MV):
        readings[signal] = 0
    readings[STATE] = kernel.NO_READING
    return table, readings
