"""An MCP3208 as its serial lines see it."""

from collections.abc import Callable


class Mcp3208Model:
    def __init__(self, convert: Callable[[int], int]) -> None:
        self._convert = convert
        self.selected = False
        self._received = self._clocks = 0
        self._result: int | None = None

    def select(self, selected: bool) -> None:
        self.selected = selected
        self._received = self._clocks = 0
        self._result = None

    def exchange(self, data: bytes) -> bytes:
        """Clock bytes in and out. A floating output reads as ones."""
        clocks = 8 * len(data)
        ones = (1 << clocks) - 1
        if not self.selected:
            return ones.to_bytes(len(data))
        self._received = self._received << clocks | int.from_bytes(data)
        self._clocks += clocks
        # From the start bit: single-ended, three channel bits, a clock to sample, and then out
        # come a null bit and twelve of data.
        since_start = self._received.bit_length()
        if since_start < 7:
            return ones.to_bytes(len(data))
        if self._result is None:
            command = self._received >> since_start - 5
            channel = command & 7
            self._result = self._convert(channel)
            if not command & 8:
                self._result = max(0, self._result - self._convert(channel ^ 1))
        answer = -1 << 13 | self._result
        spare = 19 - since_start
        return ((answer >> spare if spare >= 0 else answer << -spare) & ones).to_bytes(len(data))
