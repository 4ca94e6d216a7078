"""The CPU's side of the RP2040's short-circuit guard, which `rp2_program.py` starts."""

from machine import Pin, mem32

from ..compat import const, micropython, ptr32
from ..core.faults import GUARD_DEAD
from ..drivers.gates import Gate
from ..drivers.guards import Guard

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from . import Port

_ADC_CS = 0x4004C000
_PIO0_MEGABYTE = const(0x502)  # its address is too large for a small integer
# PIO registers, in words.
_FSTAT = const(1)
_RXF0 = const(8)
_IRQ = const(12)
_RX0_EMPTY = const(1 << 8)
# From other modules, again so that viper can fold them.
_GUARD = const(8)
_GUARD_ARMED = const(1)
_GUARD_CHANNEL = const(8)


class _GuardedGate(Gate):
    """PIO has the pin while DO is on, and the CPU while it is off, so neither undoes the other."""

    def __init__(self, port: "Port", wiring: list[int], machine: "Any", rearm: int) -> None:
        super().__init__(port, wiring)
        self._steps = machine.exec, rearm, self.pin.init, Pin.ALT, Pin.ALT_PIO0

    def switch(self, on: bool) -> None:
        if on != self.is_on:
            if on:
                execute, rearm, set_up_pin, alternate, pio = self._steps
                self.is_on = True
                execute(rearm)
                set_up_pin(alternate, alt=pio)
            else:
                self.force_off()


class PioGuard(Guard):
    def __init__(
        self, port: "Port", do: list[int], machine: "Any", rearm: int, channels: "Any"
    ) -> None:
        super().__init__(_GuardedGate(port, do, machine, rearm))
        self._machine, self._channels = machine, channels
        self.begin, self.read = _discard, _read  # type: ignore[method-assign]

    def stop(self) -> None:
        mem32[_ADC_CS] = 1
        self._machine.active(0)
        for channel in self._channels:
            channel.ctrl = 0  # or aborting one would start the other
        for channel in self._channels:
            channel.close()


@micropython.viper
def _discard() -> object:
    """The FIFO holds the oldest samples. Those that refill it during the scan are fresh."""
    base = _PIO0_MEGABYTE
    pio = ptr32(base << 20)  # type: ignore[call-overload]
    for _ in range(4):
        if pio[_FSTAT] & _RX0_EMPTY == 0:
            base = pio[_RXF0]
    return None


@micropython.viper
def _read(counts: ptr32, readings: ptr32) -> int:
    base = _PIO0_MEGABYTE
    pio = ptr32(base << 20)  # type: ignore[call-overload]
    tripped = pio[_IRQ] & 1
    pio[_IRQ] = tripped
    readings[_GUARD] = _GUARD_ARMED + tripped
    samples = total = 0
    while samples < 4 and pio[_FSTAT] & _RX0_EMPTY == 0:
        total += pio[_RXF0] & 0xFFF
        samples += 1
    if samples == 0:
        return int(GUARD_DEAD)
    counts[_GUARD_CHANNEL] = (total + (samples >> 1)) // samples
    return 0
