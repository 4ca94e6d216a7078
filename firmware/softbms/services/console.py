"""Lines of text to and from the host. Each ends in a checksum, and no write waits for the host."""

from ..compat import const, micropython, ptr8
from ..waiting import sleep_ms

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..interfaces import Port
    from ..protection.link import Link

_SENDING_MS = const(6)
_STALLED_MS = const(50)
_PATIENT_TRIES = const(20)
_LONGEST_LINE_IN = const(100)
_SEAL_BYTES = const(6)


@micropython.viper
def _sum(data: ptr8, length: int) -> int:
    total = 0
    for index in range(length):
        total = total * 31 + data[index] & 0xFFFF
    return total


def checksum(data: bytes) -> int:
    return _sum(data, len(data))  # type: ignore[arg-type]


def sealed(text: bytes) -> bytes:
    return b"%s *%04x\r\n" % (text, checksum(text))


def unsealed(line: bytes) -> str | None:
    """The text of a sound line, which may come after noise."""
    line = line[max(0, line.rfind(b"softbms ")) :].rstrip()
    data = line[:-_SEAL_BYTES]
    if not data or max(data) > 127 or sealed(data).rstrip() != line:
        return None
    return data.decode()


class Console:
    """It leaves the port alone once the ticks have failed: what follows a Ctrl-C is the REPL's."""

    def __init__(self, port: "Port", link: "Link") -> None:
        self._port, self._link = port, link
        self._unsent = self._received = b""

    @property
    def is_busy(self) -> bool:
        return bool(self._unsent)

    def add(self, text: bytes) -> None:
        """It goes out ahead of the next line."""
        self._unsent += text

    def offer(self, line: bytes) -> None:
        """Send what the port takes now: of this line, or else of the one before."""
        self._unsent = self._unsent or line
        if not self._link.failure:  # an ESP32-S3 reads as it writes
            self._unsent = self._unsent[self._port.console_write(self._unsent) :]

    async def send(self, line: bytes) -> None:
        self.add(line)
        await self.drain()

    async def drain(self) -> None:
        stalls = 0
        while self._unsent:
            before = len(self._unsent)
            self.offer(b"")
            stalls = stalls + 1 if len(self._unsent) == before else 0
            if self._unsent:
                await sleep_ms(_STALLED_MS if stalls > _PATIENT_TRIES else _SENDING_MS)

    def hear(self) -> str | None:
        """Call it often: a full input buffer would keep Ctrl-C out."""
        if not self._link.failure:
            self._received += self._port.console_read()
        if not self._received:
            return None
        line, ended, rest = self._received.partition(b"\n")
        self._received = rest if ended else line[-_LONGEST_LINE_IN:]
        return unsealed(line) if ended else None
