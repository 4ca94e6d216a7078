"""The 1 ms loop: sample, decide, drive, and then a slice of whatever else there is to do."""

import gc

from .compat import const
from .core.faults import CO_ON, DO_ON, GUARD_DEAD, SHUNT_IMPLAUSIBLE, SLEEP
from .core.kernel import FOREVER_US, NO_READING, QUIET_US, SHUNT_UV, TRUSTED, UNKNOWN, step
from .services.schedule import Schedule

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array
    from collections.abc import Callable, Iterator
    from typing import Any

    from .drivers.gates import Gate
    from .drivers.guards import Guard
    from .drivers.inputs import Inputs
    from .ports import Port

_TICK_US = const(1000)
_SERVE_BEFORE_US = const(690)  # later than this, a slice might run into the next tick
_MOST_UNSERVED = const(16)  # ticks, on a board that is never that early

# Counted down in ticks of sound readings, while both FETs are off.
_RECOVERY_TICKS = const(100)
_START_TICKS = const(20)
_PROBE_AT = const(10)  # both sides of the pack, on this tick and the one before
_ZERO_AT = const(5)
_MAX_SHUNT_ZERO_UV = const(25_000)

FLASH_WRITE_MS = const(590)
_NAP_MS = const(400)
_DOZE_TICKS = const(1500)  # from sleep to the first nap: time to report it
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
        self.co, self.do = co, guard.do
        self.due_us = 0
        self._table, self._inputs, self._cells, self._guard = table, inputs, cells, guard
        self._causes = self._awake_ticks = 0
        self._settling_ticks = _START_TICKS
        self._napping = self._paused = False

    def ticks(self) -> "Iterator[None]":
        """Runs one tick each time. A generator, since a local costs a tenth of an attribute."""
        port, table, readings, cells = self.port, self._table, self.readings, self._cells
        ticks_us, ticks_add, ticks_diff = port.ticks_us, port.ticks_add, port.ticks_diff
        port.watch(port.WATCHDOG_MS)
        sleep_us, feed, heartbeat, decide = port.sleep_us, port.feed, self.heartbeat, step
        sample = self._inputs.sampler(readings)
        bleed, tend, serve = cells.drive, cells.tend, self.services.serve
        switch_co, switch_do, co_on, do_on, asleep = (
            self.co.switch,
            self.do.switch,
            CO_ON,
            DO_ON,
            SLEEP,
        )
        driven = beat = unserved = cells_cause = causes = 0
        settling = _START_TICKS
        readings[TRUSTED] = UNKNOWN
        due_us = ticks_us()
        while True:
            late_us = ticks_diff(ticks_us(), due_us)
            if late_us < 0:
                sleep_us(-late_us)
            elif late_us >= _TICK_US:
                self.missed_ticks = self.missed_ticks + (not self._paused) & 0xFFFFFFF
                due_us = ticks_add(due_us, late_us)
                self.uptime_us += late_us

            failing = sample(cells.blind) | cells_cause
            if failing:
                readings[TRUSTED] = UNKNOWN
                causes = causes if failing == NO_READING else failing
            state = decide(table, readings, due_us) | causes
            if state != driven:
                self.state = driven = state
                allowed = 0 if state & asleep and self._napping else state
                switch_do(allowed & do_on != 0)
                switch_co(allowed & co_on != 0)
            cells_cause = bleed(readings)
            feed()

            if heartbeat:
                beat ^= 1
                heartbeat(beat)
            if state & GUARD_DEAD and not causes:
                # It let a real short through, and nothing can show that it works again.
                self.permanent_cause = failing = GUARD_DEAD
            if failing or settling:
                settling, causes = self._settle(failing), self._causes
            self.uptime_us = uptime_us = self.uptime_us + _TICK_US
            if uptime_us >= 1_000_000:
                self.uptime_s += uptime_us // 1_000_000
                self.uptime_us = uptime_us % 1_000_000
            self._paused = False
            if not tend(readings, settling >> 1 == _PROBE_AT >> 1, causes):
                unserved += 1
                if ticks_diff(ticks_us(), due_us) < _SERVE_BEFORE_US or unserved > _MOST_UNSERVED:
                    unserved = 0
                    serve(state)
            if state & asleep or self._awake_ticks:
                self._sleep()
            if self._paused:
                driven = 0
            self.due_us = due_us = ticks_add(due_us, _TICK_US)
            yield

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
        self._paused = True

    def write_flash(self, write: "Callable[[], object]") -> None:
        """Announce a flash write, which stalls the loop: only a guard protects meanwhile."""
        self.port.watch(max(FLASH_WRITE_MS, self.port.WATCHDOG_MS))
        try:
            write()
        finally:
            gc.collect()
            self.port.watch(self.port.WATCHDOG_MS)

    def _settle(self, causes: int) -> int:
        """Keep the core from deciding until the readings have been sound for a while."""
        causes |= self.permanent_cause
        if self.zero_shunt and not causes and self._settling_ticks == _ZERO_AT:
            # Neither FET has been on yet, so whatever the shunt reads is its zero.
            zero_uv = self.readings[SHUNT_UV]
            if abs(zero_uv) > _MAX_SHUNT_ZERO_UV:
                causes = SHUNT_IMPLAUSIBLE
            else:
                self.zero_shunt(-zero_uv)
                self.zero_shunt, self.shunt_zero_uv = None, zero_uv
        if causes == NO_READING:  # a cell monitor is starting, which is no failure
            self._settling_ticks = max(self._settling_ticks - 1, _ZERO_AT + 1)
            self._causes = self._causes if self._settling_ticks > _START_TICKS else 0
        elif causes:
            self._causes, self._settling_ticks = causes, _RECOVERY_TICKS
        else:
            self._settling_ticks -= 1
            if self._settling_ticks <= _START_TICKS:
                self._causes = 0
        self.readings[TRUSTED] = UNKNOWN if self._settling_ticks else 1
        return self._settling_ticks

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
        self.port.watch(self.port.WATCHDOG_MS)
