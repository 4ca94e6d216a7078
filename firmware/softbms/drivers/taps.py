"""Cells that are read as divided taps, with a bleed switch each."""

from ..compat import const, micropython
from ..core.kernel import BLEEDING, LOWEST_MV

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array
    from collections.abc import Callable

    from .probing import Prober

_PROBE_US = const(120)  # six time constants of 100 ohms and two 100 nF filters
_BLEED_TICKS = const(0b11000)  # of every 32, the 24 with one of these bits


class Taps:
    """The scaler makes the readings, on the ticks when this is not `blind`."""

    def __init__(
        self,
        switches: "list[Callable[[int], object]]",
        prober: "Prober",
        sleep_us: "Callable[[int], None]",
    ) -> None:
        self._switches = switches
        self._due = prober.due
        self._sleep_us = sleep_us
        self._tick = 0
        self.blind = 0  # the switches that are on

    def drive(self, readings: "array[int]") -> int:
        """Returns a cause, as a cell monitor does, but has none."""
        bleeding = readings[BLEEDING] if self._tick & _BLEED_TICKS else 0
        if bleeding != self.blind:
            self.blind = _switch(self._switches, self.blind, bleeding)
        return 0

    def tend(self, readings: "array[int]", starting: bool, failed: int) -> bool:
        """Probe if that is due. Returns whether it took the rest of the tick."""
        self._tick = self._tick + 1 & 31
        cells = self._due(readings, readings[LOWEST_MV], starting, self.blind | failed)
        if cells:
            _switch(self._switches, 0, cells)
            self._sleep_us(_PROBE_US)
            _switch(self._switches, cells, 0)
        return cells != 0

    def stop(self) -> None:
        self.blind = _switch(self._switches, (1 << len(self._switches)) - 1, 0)

    rest = stop


@micropython.viper
def _switch(switches, before: int, after: int) -> int:  # type: ignore[no-untyped-def]  # noqa: ANN001
    # Off before on, so that neighbours never overlap.
    changing = before ^ after
    changing = changing & before | (changing & after) << 8
    bit = 0
    while changing:
        if changing & 1:
            switches[bit & 7](bit >> 3)
        changing >>= 1
        bit += 1
    return after
