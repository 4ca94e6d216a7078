"""Starts, pauses and stops the ticks, from the main program."""

from ..compat import const
from .tick import ticks

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from ..interfaces import Port, Sampler, Words
    from .link import Link
    from .outputs import Outputs
    from .sleep import Sleep
    from .start_up import StartUp

_PAUSE_MS = const(8000)  # the watchdog's time while both FETs are off and no tick runs
_NAP_MS = const(400)
_TICK_US = const(1000)
_TICKS_PER_DRAW = const(4)  # so that the samples' phase moves far between two draws


class Protection:
    def __init__(
        self,
        port: "Port",
        rules: "tuple[Words, Words | None]",
        link: "Link",
        inputs: "Sampler",
        outputs: "Outputs",
        start_up: "StartUp",
        sleep: "Sleep",
    ) -> None:
        """`rules` is the kernel's table, and the window that averages the current if any does."""
        self._port, self._inputs = port, inputs
        self.link, self.outputs, self.sleep = link, outputs, sleep
        self.is_running = self._is_stopped = False
        link.pause, link.resume = self.pause, self.resume

        port.watch(_PAUSE_MS)  # which makes `feed`
        self._periods = _spread_periods(port) if inputs.takes_one_sample else None
        feed = self._feed_and_pace if self._periods or outputs.heartbeat else port.feed
        (table, window), tend = rules, outputs.cells.tend
        verbs = inputs.sample, table, window, outputs.drive, tend, feed
        running = ticks(*verbs, start_up, sleep, link, port, self.fail)
        next(running)
        self._tick = running.send

    def resume(self) -> None:
        """Also the first start."""
        if not self.link.failure:
            self.link.excuse_gap()
            self.is_running = True
            self._port.watch(self._port.WATCHDOG_MS)
            self._port.start_ticks(self._tick)

    def pause(self, only_if_do_is_off: bool = False) -> bool:
        """Stop the ticks, with everything off. Returns whether `resume` is now owed."""
        if not self.is_running:
            return False
        self._port.stop_ticks()
        if only_if_do_is_off and self.outputs.do.is_on:
            self.resume()
            return False
        self.is_running = False
        self.outputs.all_off()
        self._port.watch(_PAUSE_MS)
        return True

    def nap_if_due(self) -> None:
        if self.sleep.nap_is_due and self.pause():
            try:
                if self.sleep.begin_nap():
                    self._inputs.rest()
                    self.outputs.cells.rest()
                    # A board that has let go of its power, and still runs, has another supply.
                    self._port.nap(_NAP_MS, bool(self.sleep.power_hold))
            finally:
                self.resume()

    def stop(self) -> None:
        """Everything off, for good. The watchdog covers us until then."""
        port = self._port
        if self._is_stopped:
            return
        port.ignore_ctrl_c(True)
        port.stop_ticks()
        self.is_running = False
        self.outputs.all_off()
        self._is_stopped = True
        self._inputs.stop()
        port.stop_watching()
        port.ignore_ctrl_c(False)

    # These two run in the tick.

    def fail(self, error: BaseException) -> None:
        """Everything off. The main program finds the error, or else the watchdog resets us."""
        self.outputs.cut()
        self.link.failure = error
        self._port.watch(_PAUSE_MS)

    def _feed_and_pace(self) -> None:
        self._port.feed()
        self.outputs.beat()
        if self._periods:
            next(self._periods)


def _spread_periods(port: "Port") -> "Iterator[None]":
    """Ticks of 745 to 1000 µs, so that one sample a tick cannot keep step with a PWM."""
    chance = 1
    while True:
        chance = chance * 1101 + 12345 & 0x3FFFF  # a linear congruential generator of 18 bits
        port.set_tick_period(_TICK_US - (chance >> 10))
        for _ in range(_TICKS_PER_DRAW):
            yield
