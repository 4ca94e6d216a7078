"""The CO and DO outputs, in any style and either polarity."""

from ..compat import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..ports import Port

# A pin is driven to 0 or 1, or left at this.
FLOATING = const(2)


class Gate:
    def __init__(self, port: "Port", wiring: list[int]) -> None:
        number, self.on_level, self.off_level = wiring
        self._drive = port.drive
        self.pin = port.pin(number)
        self.is_on = True
        self.switch(False)

    def switch(self, on: bool) -> None:
        if on != self.is_on:
            if on:
                self._turn_on()
            else:
                self._drive(self.pin, self.off_level)
            self.is_on = on

    def force_off(self) -> None:
        """Trusts nothing, since an interrupt may have come in the middle of a switch."""
        self._drive(self.pin, self.off_level)
        self.is_on = False

    def _turn_on(self) -> None:
        self._drive(self.pin, self.on_level)
