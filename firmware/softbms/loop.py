"""The 1 ms loop: sample, decide, drive, and then a slice of whatever else there is to do."""

import gc

from .compat import const
from .core.faults import CO_ON, DO_ON, GUARD_DEAD, SHUNT_IMPLAUSIBLE, SLEEP
from .core.kernel import (
    FOREVER_US,
    HIGHEST_MV,
    LOWEST_MV,
    NO_READING,
    QUIET_US,
    SHUNT_UV,
    TAP_OPEN,
    UNKNOWN,
    step,
)
from .services.schedule import Schedule

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array
    from collections.abc import Callable
    from typing import Any

    from .drivers.gates import Gate
    from .drivers.guards import Guard
    from .drivers.inputs import Inputs
    from .ports import Port

_TICK_US = const(1000)
_START_TICKS = const(20)  # of sound readings before the first FET goes on
_RECOVERY_TICKS = const(100)  # and after a failure
_MAX_SHUNT_ZERO_UV = const(25_000)

# No sound pack has one cell this high and another this far below it: a tap is half loose.
_SUSPECT_ABOVE_MV = const(4600)
_SUSPECT_SPREAD_MV = const(2000)

FLASH_WRITE_MS = const(590)
_NAP_MS = const(400)
_DOZE_TICKS = const(1000)  # from sleep to the first nap: time to report it
_LOOK_TICKS = const(12)  # after a nap: every input is read at least once
_LONGEST_LOOK_TICKS = const(400)


class Firmware:
    def __init__(
        self,
        port: "Port",
        table: "array[int]",
        readings: "array[int]",
        inputs: "Inputs",
        cells: "Any",
        co: "Gate",
        guard: "Guard",
    ) -> None:
        self.port = port
        self.readings = readings
        self.state = NO_READING  # the core's state word, with the board's causes added
        self.uptime_s = self.uptime_us = self.missed_ticks = self.shunt_zero_uv = 0
        self.permanent_cause = 0
        self.services = Schedule()
        self.heartbeat: Callable[[int], object] | None = None
        self.power_hold: Callable[[int], object] | None = None
        self.zero_shunt: Callable[[int], None] | None = None
        self._table, self._inputs, self._cells = table, inputs, cells
        self.co, self.do, self._guard = co, guard.do, guard
        self._causes = self._driven = self._beat = self._awake_ticks = 0
        self._settling_ticks = _START_TICKS
        self._napping = False
        self.due_us = 0

    def start(self) -> None:
        self.port.watch(self.port.WATCHDOG_MS)
        self.due_us = self.port.ticks_us()

    def cycle(self) -> None:
        port = self.port
        late_us = port.ticks_diff(port.ticks_us(), self.due_us)
        if late_us < 0:
            port.sleep_us(-late_us)
        elif late_us >= _TICK_US:
            self.missed_ticks = self.missed_ticks + 1 & 0xFFFFFFF
            self._pass(late_us)
        self.tick()
        port.feed()
        if self.heartbeat:
            self._beat ^= 1
            self.heartbeat(self._beat)
        self._pass(_TICK_US)
        # Both sides of the pack are probed for loose taps just before the FETs first go on.
        starting = self._settling_ticks >> 1 == _START_TICKS >> 2
        if not self._cells.tend(self.readings, starting, self._causes):
            self.services.serve(self.state)
        if self.state & SLEEP or self._awake_ticks:
            self._sleep()

    def tick(self) -> None:
        readings, cells = self.readings, self._cells
        causes = self._inputs.read(readings, cells.blind) | cells.cause | self.permanent_cause
        if causes or self._settling_ticks or not cells.ready:
            self._settle(causes)
        else:
            highest_mv = readings[HIGHEST_MV]
            readings[TAP_OPEN] = (
                highest_mv > _SUSPECT_ABOVE_MV
                and highest_mv - readings[LOWEST_MV] > _SUSPECT_SPREAD_MV
            )
        self.state = state = step(self._table, readings, self.due_us) | self._causes
        if state != self._driven:
            self._drive(state)
        cells.drive(readings)

    def stop(self) -> None:
        """Everything off, for good."""
        self.do.force_off()
        self.co.force_off()
        self._cells.stop()
        self._inputs.stop()
        self._guard.stop()
        if self.heartbeat:
            self.heartbeat(0)

    def pause(self) -> None:
        """Everything off, until the next tick has decided afresh."""
        self.do.switch(False)
        self.co.switch(False)
        self._cells.stop()
        self._driven = 0

    def write_flash(self, write: "Callable[[], object]") -> None:
        """Announce a flash write, which stalls the loop: only a guard protects meanwhile."""
        self.port.watch(max(FLASH_WRITE_MS, self.port.WATCHDOG_MS))
        try:
            write()
        finally:
            gc.collect()
            self._resume()

    def _pass(self, elapsed_us: int) -> None:
        self.due_us = self.port.ticks_add(self.due_us, elapsed_us)
        self.uptime_us += elapsed_us
        if self.uptime_us >= 1_000_000:
            self.uptime_s += self.uptime_us // 1_000_000
            self.uptime_us %= 1_000_000

    def _resume(self) -> None:
        self.port.watch(self.port.WATCHDOG_MS)
        self._pass(max(0, self.port.ticks_diff(self.port.ticks_us(), self.due_us)))

    def _drive(self, state: int) -> None:
        self._driven = state
        if state & GUARD_DEAD and not self._causes:
            # It let a real short through, and nothing can show that it works again.
            self.permanent_cause = GUARD_DEAD
        awake = not (self._napping and state & SLEEP)
        self.do.switch(awake and state & DO_ON != 0)
        self.co.switch(awake and state & CO_ON != 0)

    def _settle(self, causes: int) -> None:
        """Keep the core from deciding until the readings have been sound for a while."""
        self.readings[TAP_OPEN] = UNKNOWN
        if self.zero_shunt and not causes and self._settling_ticks == _START_TICKS >> 2:
            # Both FETs have never been on, so whatever the shunt reads is its zero.
            zero_uv = self.readings[SHUNT_UV]
            if abs(zero_uv) > _MAX_SHUNT_ZERO_UV:
                causes = SHUNT_IMPLAUSIBLE
            else:
                self.zero_shunt(-zero_uv)
                self.zero_shunt, self.shunt_zero_uv = None, zero_uv
        if causes:
            self._causes = causes
            self._settling_ticks = _RECOVERY_TICKS
        elif self._settling_ticks:
            self._settling_ticks -= 1
            if self._settling_ticks == _START_TICKS:
                self._causes = 0

    def _sleep(self) -> None:
        """Cut our own supply where we can. If that leaves us running, nap between looks."""
        if not self.state & SLEEP:
            self._awake_ticks, self._napping = 0, False
            if self.power_hold:
                self.power_hold(1)
            return
        self._awake_ticks += 1
        if self._napping:
            undecided = self.state & NO_READING or self.readings[QUIET_US] != FOREVER_US
            if self._awake_ticks <= (_LONGEST_LOOK_TICKS if undecided else _LOOK_TICKS):
                return
        elif self._awake_ticks <= _DOZE_TICKS:
            return
        # Nothing watches the charge current during a nap, so CO is off too.
        self.pause()
        self._inputs.stop()
        self._cells.rest()
        self.port.watch(self.port.WATCHDOG_MS + 5 * _NAP_MS)
        self.services.finish()
        if self.services.status:
            self.services.status.flush()
        if self.power_hold:
            self.power_hold(0)
        self._awake_ticks, self._napping = 1, True
        self.port.nap(_NAP_MS)
        self._resume()
