"""Cells that are read as divided taps, with a bleed switch each."""

from ..compat import const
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

    ready = True
    cause = 0

    def __init__(
        self,
        switches: "list[Callable[[int], object]]",
        prober: "Prober",
        sleep_us: "Callable[[int], None]",
    ) -> None:
        self._switches = switches
        self._prober = prober
        self._sleep_us = sleep_us
        self._tick = 0
        self.blind = 0  # the switches that are on

    def drive(self, readings: "array[int]") -> None:
        self._tick = tick = self._tick + 1 & 31
        bleeding = readings[BLEEDING] if tick & _BLEED_TICKS else 0
        if bleeding != self.blind:
            self._switch(bleeding)

    def tend(self, readings: "array[int]", starting: bool, failed: int) -> bool:
        """Probe if that is due. Returns whether it took the rest of the tick."""
        cells = self._prober.due(readings, readings[LOWEST_MV], starting, self.blind | failed)
        if cells:
            self._switch(cells)
            self._sleep_us(_PROBE_US)
            self._switch(0)
        return cells != 0

    def stop(self) -> None:
        self.blind = (1 << len(self._switches)) - 1
        self._switch(0)

    rest = stop

    def _switch(self, cells: int) -> None:
        # Off before on, so that neighbours never overlap.
        for level in 0, 1:
            changing = (cells ^ self.blind) & (cells if level else self.blind)
            cell = 0
            while changing:
                if changing & 1:
                    self._switches[cell](level)
                changing >>= 1
                cell += 1
        self.blind = cells
