"""The CPU's side of the RP2040's short-circuit guard, which `rp2_program.py` starts."""

from array import array

from machine import Pin, mem32

from ..compat import const, micropython, ptr32
from ..core.faults import GUARD_DEAD
from ..core.kernel import GUARD, GUARD_ARMED, GUARD_TRIPPED
from ..drivers.gates import Gate
from ..drivers.guards import Guard
from ..drivers.inputs import GUARD_CHANNEL

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from . import Port

_ADC_CS = 0x4004C000
_PIO0: "Any" = 0x50200000  # viper takes an address where it wants a pointer
# PIO registers, in words.
_FSTAT = const(1)
_RXF0 = const(8)
_IRQ = const(12)
_RX0_EMPTY = const(1 << 8)


class _GuardedGate(Gate):
    """PIO has the pin while DO is on, and the CPU while it is off, so neither undoes the other."""

    def __init__(self, port: "Port", wiring: list[int], machine: "Any", rearm: int) -> None:
        super().__init__(port, wiring)
        self._machine, self._rearm = machine, rearm

    def _turn_on(self) -> None:
        self._machine.exec(self._rearm)
        self.pin.init(Pin.ALT, alt=Pin.ALT_PIO0)


class PioGuard(Guard):
    def __init__(
        self, port: "Port", do: list[int], machine: "Any", rearm: int, channels: "Any"
    ) -> None:
        super().__init__(_GuardedGate(port, do, machine, rearm))
        self._machine, self._channels = machine, channels
        self._sum = array("i", [0])

    def begin(self) -> None:
        # The FIFO holds the oldest samples. Those that refill it during the scan are fresh.
        _drain(_PIO0, self._sum)

    def read(self, counts: "array[int]", readings: "array[int]") -> int:
        samples = _drain(_PIO0, self._sum)
        readings[GUARD] = GUARD_TRIPPED if _take_trip(_PIO0) else GUARD_ARMED
        if not samples:
            return GUARD_DEAD
        counts[GUARD_CHANNEL] = (self._sum[0] + (samples >> 1)) // samples
        return 0

    def stop(self) -> None:
        mem32[_ADC_CS] = 1
        self._machine.active(0)
        for channel in self._channels:
            channel.ctrl = 0  # or aborting one would start the other
        for channel in self._channels:
            channel.close()


@micropython.viper
def _drain(pio: ptr32, total: ptr32) -> int:
    samples = 0
    total[0] = 0
    while samples < 4 and pio[_FSTAT] & _RX0_EMPTY == 0:
        total[0] += pio[_RXF0] & 0xFFF
        samples += 1
    return samples


@micropython.viper
def _take_trip(pio: ptr32) -> int:
    tripped = pio[_IRQ] & 1
    pio[_IRQ] = tripped
    return tripped
