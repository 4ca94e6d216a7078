"""Samples a board's inputs, once a tick."""

from array import array

from ..compat import const
from ..core.faults import ADC_FAILED
from ..core.kernel import LOCK_OPEN
from .scaler import scale

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Generator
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
        self._sources = adc.scan, table, plans, guard.begin, guard.read, lock
        self._chct = chct

    def sampler(self, readings: "array[int]") -> "Callable[[int], int]":
        """A function that takes the cells that are bleeding, and returns any failures' causes."""
        samples = self._samples(readings)
        next(samples)
        return samples.send

    def stop(self) -> None:
        if self._chct:
            self._chct(0)

    def _samples(self, readings: "array[int]") -> "Generator[int, int, None]":
        # Attributes are slow to reach, and calling a closure this large would allocate.
        scan, table, plans, begin, read_guard, lock = self._sources
        chct, convert, counts = self._chct, scale, array("i", [0] * (GUARD_CHANNEL + 1))
        turn = causes = 0
        while True:
            cells_blind = yield causes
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
            causes |= convert(table, counts, readings, groups)
