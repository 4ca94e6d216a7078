"""Runs the user's program, and says how it is doing."""

import gc
import sys

from ..compat import const
from ..waiting import sleep_ms
from .bms import Changes

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..interfaces import AppMain
    from ..protection.link import Link
    from .bms import Bms

_RESERVE_BYTES = const(2048)  # given up when the app fails, so that a full heap can be reported
_LONGEST_ERROR = const(100)
_START_UP_POLL_MS = const(20)
_CATCH_UP_MS = const(20)  # for the gauge to take its first reading


def _quoted(byte: int) -> str:
    """As in a URL's query, so that the status line stays one line of words."""
    if byte == ord(" "):
        return "+"
    return chr(byte) if ord(" ") < byte <= ord("~") and chr(byte) not in "%+" else f"%{byte:02x}"


class App:
    def __init__(self, on_failure: "Callable[[BaseException], None]") -> None:
        self._on_failure, self.changes = on_failure, Changes()
        self.state, self.error = "running", ""
        self._reserve: bytearray | None = bytearray(_RESERVE_BYTES)

    async def run(self, load: "Callable[[], AppMain]", bms: "Bms", link: "Link") -> None:
        """Once start-up is over, so that it begins with readings, or else with their failure."""
        while bms.faults == ("no_reading",) or link.has_changes:
            await sleep_ms(_START_UP_POLL_MS)
        await sleep_ms(_CATCH_UP_MS)
        self.changes.begin(link.snapshot())
        try:
            await load()(bms)
            self.state = "ended"
        except (KeyboardInterrupt, GeneratorExit):
            raise
        except BaseException as error:
            self.state, self.error = "failed", ""
            sys.modules.pop("app", None)  # with whatever it has hoarded
            self.fail(error)

    def fail(self, error: BaseException) -> None:
        """Also for one of its tasks, which it may outlive. The FETs that it holds stay off."""
        is_first = not self.error
        self._reserve = None
        gc.collect()
        try:
            text = f"{type(error).__name__}: {error}"[:_LONGEST_ERROR].rstrip(": ")
            self.error = "".join(map(_quoted, text.encode()))
            if is_first:
                self._on_failure(error)
        except Exception:  # the heap is still full, or the error cannot be put into words
            self.error = self.error or type(error).__name__
