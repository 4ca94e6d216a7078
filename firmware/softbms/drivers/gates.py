"""The CO and DO outputs, in any style and either polarity."""

from ..compat import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..ports import Port

# A pin is driven to 0 or 1, or left at this.
FLOATING = const(2)


class Gate:
    def __init__(self, port: "Port", wiring: list[int]) -> None:
        number, self._on_level, self._off_level = wiring
        self._drive = port.drive
        self.pin = port.pin(number)
        self.is_on: bool
        self.force_off()
        # Writing a level is several times quicker than setting the pin up again.
        self._write = None if FLOATING in wiring[1:] else port.output(number, self._off_level)

    def switch(self, on: bool) -> None:
        if on != self.is_on:
            self.is_on = on
            level = self._on_level if on else self._off_level
            if self._write:
                self._write(level)
            else:
                self._drive(self.pin, level)

    def force_off(self) -> None:
        """Trusts nothing, since an interrupt may have come in the middle of a switch."""
        self._drive(self.pin, self._off_level)
        self.is_on = False
