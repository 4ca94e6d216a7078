"""Times an unmodified firmware's ticks from outside, by the registers that it touches."""

_TIMER_LOW_WORD, _WATCHDOG_LOAD = 0x28, 0x04


class TickProbe:
    """A tick starts when its wait on the timer ends, and is done when it feeds the watchdog."""

    def __init__(self, rig):
        self.starts_us, self.durations_us = [], []
        pico, last_timer_read_us, start_us = rig.pico, 0, None
        read_timer, write_watchdog = pico.mcu.timer.read_uint32, pico.mcu.watchdog.write_uint32

        def on_timer_read(offset):
            nonlocal last_timer_read_us
            if offset == _TIMER_LOW_WORD:
                last_timer_read_us = pico.now_us
            return read_timer(offset)

        def on_select(state, _):
            nonlocal start_us
            start_us = start_us or last_timer_read_us

        def on_watchdog_write(offset, value):
            nonlocal start_us
            if offset == _WATCHDOG_LOAD and start_us:
                self.starts_us.append(start_us)
                self.durations_us.append(pico.now_us - start_us)
                start_us = None
            write_watchdog(offset, value)

        pico.mcu.timer.read_uint32, pico.mcu.watchdog.write_uint32 = (
            on_timer_read,
            on_watchdog_write,
        )
        pico.mcu.gpio[rig.circuit.board.adc.cs].add_listener(on_select)
