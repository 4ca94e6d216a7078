"""Turns a part and its settings into what the kernel runs on."""

from ..core.table import build_table
from .behaviour import rules_for

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array
    from collections.abc import Sequence

    from ..core.rules import Rule
    from . import Chip


def load(
    chip: "Chip",
    noise: dict[int, int] | None = None,
    latency_us: int = 0,
    board_rules: "Sequence[Rule]" = (),
) -> "array[int]":
    """The kernel's table. A board gives its noise, and the time that sampling adds."""
    settings = chip.settings
    return build_table(
        rules_for(chip, latency_us, board_rules),
        settings["cells"],
        settings.get("balance_mv", 0),
        round(settings.get("balance_period_ms", 0) * 1000),
        noise or {},
    )
