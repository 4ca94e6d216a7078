"""Starts protection and then the services, and sees that everything is off however that ends."""

import asyncio

from .compat import const
from .protection.assembly import Assembly
from .services.runner import Services
from .services.status import halted_line
from .storage import StorageError
from .waiting import next_beat, sleep_ms

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from .interfaces import AppMain, Port

_WATCH_MS = const(100)
_WATCH_BETWEEN_NAPS_MS = const(1)
_POWER_OFF_AFTER_S = const(60)
_FLICKER_US = const(100_000)


class Firmware:
    def __init__(self, port: "Port", load_app: "Callable[[], AppMain] | None" = None) -> None:
        board = Assembly(port)
        self.protection = board.protection()
        self.services = Services(port, self.protection.link, board, load_app)

    async def serve(self) -> None:
        """Until a tick fails."""
        protection = self.protection
        self.services.start()
        while not protection.link.failure:
            try:
                protection.nap_if_due()
            except MemoryError:
                pass  # awake is only thirstier
            if protection.sleep.is_napping:
                await sleep_ms(_WATCH_BETWEEN_NAPS_MS)
            else:
                await next_beat(protection.link.ms_into_second, _WATCH_MS)

    def run(self) -> None:
        """Ends only by an exception, and with everything off."""
        try:
            self.protection.resume()
            loop = asyncio.new_event_loop()
            serving = loop.create_task(self.serve())
            while not self.protection.link.failure:
                try:
                    loop.run_until_complete(serving)
                except KeyboardInterrupt:
                    raise
                except BaseException as error:  # what asyncio lets out of a task
                    if serving.done():
                        raise
                    self.services.blame_app(error)
            raise self.protection.link.failure
        finally:
            self.protection.stop()


def supervise(port: "Port", load_app: "Callable[[], AppMain] | None" = None) -> None:
    """Returns on Ctrl-C. After any other failure it stays, and says why."""
    firmware = None
    try:
        try:
            try:
                firmware = Firmware(port, load_app)
                firmware.run()
            finally:
                if firmware:
                    firmware.protection.stop()  # in case a second Ctrl-C has cut that short
                port.stop_sampling()
                port.stop_watching()
        except Exception as error:
            _halt(port, firmware, error)
    except KeyboardInterrupt:
        if firmware:
            firmware.services.finish()
        print("\nsoftbms stopped: both FETs and all bleeds are off")


def failure(error: Exception) -> tuple[str, str]:
    """A cause, and an explanation on one line."""
    if isinstance(error, StorageError):
        return error.args[0], error.args[1]
    return "exception", " ".join(f"{type(error).__name__}: {error}".split())


def _halt(port: "Port", firmware: Firmware | None, error: Exception) -> None:
    cause, explanation = failure(error)
    if cause == "exception":
        print(port.traceback_of(error))
    led = power_hold = None
    if firmware:
        firmware.services.finish(halted=True)
        led, power_hold = firmware.services.led, firmware.protection.sleep.power_hold
    line, seconds = halted_line(cause, explanation).decode().strip(), 0
    while True:
        print(line)
        for level in (1, 0) * 5:
            if led:
                led(level)
            port.sleep_us(_FLICKER_US)
        seconds += 1
        if seconds == _POWER_OFF_AFTER_S and power_hold:
            power_hold(0)  # rather than drain a pack that nothing is watching
