"""A part's rules as a board runs them: with its noise, its latency, and checks on itself."""

from .chips import resolve
from .chips.behaviour import TICK_US
from .chips.loader import load
from .core import faults as f
from .core import kernel as k
from .core.rules import BOTH, Rule, above, below, during, unless, when

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array
    from collections.abc import Iterator
    from typing import Any

# No sound pack has one cell above the first and another below the second: a tap is half loose.
_SUSPECT_MV = (4600, 2800)


def build(stored: "Any") -> "tuple[dict[str, Any], array[int]]":
    """Every setting's effective value, and the kernel's table."""
    chip, wiring = resolve(stored["part"], stored["settings"]), stored["wiring"]
    cell_mv, pin_mv, shunt_uv, temp_mc = wiring["noise"]
    noise = {k.LOWEST_MV: cell_mv, k.HIGHEST_MV: cell_mv, k.SHUNT_UV: shunt_uv}
    noise.update({k.VM_MV: pin_mv, k.LD_MV: pin_mv, k.CHAR_MV: pin_mv})
    noise.update({k.TEMP_MC: temp_mc, k.TEMP2_MC: temp_mc})
    # A change waits up to a tick to be sampled, so the core takes a tick off each delay.
    return chip.settings, load(chip, noise, TICK_US, list(_checks(chip.settings, wiring)))


def _checks(settings: "Any", wiring: "Any") -> "Iterator[Rule]":
    high_mv, low_mv = max(_SUSPECT_MV[0], settings["overcharge_mv"] + 100), _SUSPECT_MV[1]
    yield Rule(f.TAP_SUSPECT, [when(above(k.HIGHEST_MV, high_mv), below(k.LOWEST_MV, low_mv))])
    if "overcurrent_1_mv" not in settings:
        return
    through_an_open_fet = [
        when(above(k.SHUNT_UV, settings["overcurrent_1_mv"] * 1000), unless(f.DO_ON)),
        when(below(k.SHUNT_UV, settings["charge_overcurrent_mv"] * 1000), unless(f.CO_ON)),
    ]
    delays_us = 50_000, 100_000
    yield Rule(f.SHUNT_IMPLAUSIBLE, through_an_open_fet, (), delays_us, BOTH, through_an_open_fet)
    if "guard" in wiring:
        unanswered = [when(above(k.SHUNT_UV, wiring["guard_certain_uv"]), during(f.DO_ON))]
        delay_us = 2 * TICK_US + round(wiring["guard_delay_us"])
        yield Rule(f.GUARD_DEAD, unanswered, (), (delay_us, 0), BOTH)
