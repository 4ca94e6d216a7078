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
        self._chct = chct
        self.read = _reader(adc.scan, table, plans, guard, lock, chct)

    def stop(self) -> None:
        if self._chct:
            self._chct(0)


def _reader(
    scan: "Callable[[bytearray, array[int]], int]",
    table: "array[int]",
    plans: list[bytearray],
    guard: "Guard",
    lock: "Callable[[], int] | None",
    chct: "Callable[[int], object] | None",
) -> "Callable[[array[int], int], int]":
    """A closure, since its variables are much quicker to reach than attributes."""
    begin, read_guard, convert, counts, turn = (
        guard.begin,
        guard.read,
        scale,
        array("i", [0] * 9),
        0,
    )

    def read(readings: "array[int]", cells_blind: int) -> int:
        """Returns the causes of any failures."""
        nonlocal turn
        turn = turn + 1 & TURNS - 1
        begin()
        causes = ADC_FAILED if scan(plans[turn], counts) else 0
        causes |= read_guard(counts, readings)
        if lock:
            readings[LOCK_OPEN] = lock()
        if chct and turn >= CHAR_TURN - 1:
            # The charger detector is powered only for the tick before it is read.
            chct(CHAR_TURN - turn)
        groups = 1 << turn | (EVERY_TICK if cells_blind else EVERY_TICK | CELLS)
        return causes | convert(table, counts, readings, groups)

    return read
