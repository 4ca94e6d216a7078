"""Samples a board's inputs, once a tick."""

from array import array

from ..compat import const
from ..core.faults import ADC_FAILED
from ..core.kernel import LOCK_OPEN
from .scaler import scale

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from .guards import Guard

GUARD_CHANNEL = const(8)  # where a guard with an ADC of its own puts the shunt's counts
EVERY_TICK = const(1 << 8)
CELLS = const(1 << 9)
# The slower inputs share one conversion a tick. Bits 0 to 7 of a group name its turns.
TURNS = const(8)
CHAR_TURN = const(7)


class Inputs:
    def __init__(
        self,
        adc: "Any",
        table: "array[int]",
        plans: list[bytearray],
        guard: "Guard",
        lock: "Callable[[], int] | None",
        chct: "Callable[[int], object] | None",
    ) -> None:
        self._steps = guard.begin, adc.scan, guard.read, table, plans, array("i", [0] * 9)
        self._lock = lock
        self._chct = chct
        self._turn = 0

    def read(self, readings: "array[int]", cells_blind: int) -> int:
        """Returns the causes of any failures."""
        begin, scan, read_guard, table, plans, counts = self._steps
        self._turn = turn = self._turn + 1 & TURNS - 1
        begin()
        causes = ADC_FAILED if scan(plans[turn], counts) else 0
        causes |= read_guard(counts, readings)
        groups = 1 << turn | (EVERY_TICK if cells_blind else EVERY_TICK | CELLS)
        if self._lock:
            readings[LOCK_OPEN] = self._lock()
        if self._chct and turn >= CHAR_TURN - 1:
            # The charger detector is powered only for the tick before it is read.
            self._chct(CHAR_TURN - turn)
        return causes | scale(table, counts, readings, groups)

    def stop(self) -> None:
        if self._chct:
            self._chct(0)
