"""Starts the services that the settings ask for, and drops one that fails.

The optional ones are imported only where they are on, once protection runs.
"""

import asyncio

from ..compat import const
from ..waiting import next_beat, sleep_ms
from .console import Console
from .events import EventLog
from .journal import Journals
from .scribe import Scribe
from .status import Status

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Awaitable, Callable
    from typing import Any

    from ..interfaces import AppMain, BoardFacts, Output, Port, UartWiring
    from ..protection.link import Link
    from .app import App
    from .charge import Charge

_FOLLOW_MS = const(100)
_FOLLOW_FOR_AN_APP_MS = const(50)
_LISTEN_MS = const(100)
_RETRY_MS = const(1000)


class Services:
    def __init__(
        self,
        port: "Port",
        link: "Link",
        board: "BoardFacts",
        load_app: "Callable[[], AppMain] | None",
    ) -> None:
        """Before the FETs are on, since the journals may need an erase."""
        self._port, self._link, self._load_app = port, link, load_app
        self._part, self._settings, settings = board.part, board.settings, board.settings
        self._resolution_uv = board.shunt_resolution_uv
        self._uart = board.wiring.get("uart") if settings["jbd"] else None
        self.led = board.led if settings["status_led"] else None
        changed = ",".join(f"{name}:{value}" for name, value in sorted(board.overrides.items()))
        self._identity = (
            f" answers=1 part={board.part} board={board.wiring['name']} "
            f"calibrated={bool(board.calibration):d} set={changed}"
        ).encode()

        self._console = Console(port, link)
        self._status = Status(link, self._console, settings["status_period_ms"], self._remarks)
        has_guard, at_rest = "guard" in board.wiring, settings["event_write_at_rest"]
        self._scribe = Scribe(link, self._resolution_uv, has_guard, at_rest)
        self._journals = journals = Journals(port, settings)
        self._errors = 0
        if journals.has_failed:
            self._scribe.count_failure()
        self.log: EventLog | None = None
        self.charge: Charge | None = None
        self.app: App | None = None
        if journals.events:
            self.log = EventLog(journals.events, port.files, port.reset_cause())
            self._scribe.stores.append((self.log, journals.events))

    @property
    def errors(self) -> int:
        return self._errors + self._scribe.errors

    def start(self) -> None:
        """From inside the event loop."""
        led, uart, load_app = self.led, self._uart, self._load_app
        services = [self._count_charge] if self._settings["capacity_mah"] else []
        services += [self._follow, self._scribe.run, self._status.run, self._listen]
        if led:
            services.append(lambda: self._blink(led))
        if uart:
            services.append(lambda: self._serve_jbd(uart))
        if load_app:
            services.append(lambda: self._run_app(load_app))
        self._tasks = [asyncio.create_task(self._keep(service)) for service in services]
        asyncio.get_event_loop().set_exception_handler(self._on_task_failure)
        self._link.on_neglect = self._report_neglect

    def finish(self, halted: bool = False) -> None:
        """Protection has stopped. Save what is waiting."""
        if self.led:
            self.led(0)
        try:
            if self.log:
                while change := self._link.next_change():
                    self.log.note(change)
                if halted:
                    self.log.note(self._link.snapshot(), "exception")
            self._scribe.finish()
        except Exception:  # what has stopped protection may stop this too
            self._errors += 1

    def blame_app(self, error: BaseException) -> None:
        """For what escapes from a task. Each service catches its own."""
        if self.app:
            self.app.fail(error)
        else:
            self._errors += 1

    def _on_task_failure(self, loop: object, context: "dict[str, Any]") -> None:
        if context.get("exception"):
            self.blame_app(context["exception"])

    async def _keep(self, service: "Callable[[], Awaitable[None]]") -> None:
        while True:
            try:
                return await service()
            except MemoryError:
                self._errors += 1  # the app's doing, which may pass
            except Exception as error:
                self._errors += 1
                return self._print(error)
            await sleep_ms(_RETRY_MS)

    def _print(self, error: BaseException) -> None:
        self._console.add(self._port.traceback_of(error).replace("\n", "\r\n").encode())

    async def _follow(self) -> None:
        """Takes protection's changes to the log and the app."""
        link = self._link
        while True:
            link.check_in()
            while change := link.next_change():
                if self.log:
                    self.log.note(change)
                if self.app:
                    await self.app.changes.announce(change)
            if self.log:
                self.log.remember(link)
            if self.app and not link.has_request:
                await self.app.changes.announce_fets(link)
            await next_beat(link.uptime_ms, _FOLLOW_FOR_AN_APP_MS if self.app else _FOLLOW_MS)

    async def _listen(self) -> None:
        while True:
            if question := self._console.hear():
                from .queries import answer

                await answer(question, self._console, self._port.files, self.log, self.charge)
            await next_beat(self._link.uptime_ms, _LISTEN_MS)

    async def _count_charge(self) -> None:
        from .charge import Charge

        journal = self._journals.charge
        if not self.charge:
            self.charge = Charge(
                self._port, self._link, journal, self._settings, self._resolution_uv
            )
            if journal:
                self._scribe.stores.append((self.charge, journal))
        await self.charge.run()

    async def _blink(self, led: "Output") -> None:
        from .led import blink

        await blink(self._link, led)

    async def _serve_jbd(self, wiring: "UartWiring") -> None:
        from .jbd import BAUD, Jbd

        uart, gauge = self._port.uart(wiring, BAUD), self.charge.gauge if self.charge else None
        await Jbd(self._link, uart, self._part, self._settings, gauge).run()

    async def _run_app(self, load: "Callable[[], AppMain]") -> None:
        from .app import App
        from .bms import Bms

        if not self.app:
            link, files, shunt_mohm = self._link, self._port.files, self._settings["shunt_mohm"]
            self.app = app = App(self._report_app_failure)
            bms = Bms(link, app.changes, files, self._scribe, self.charge, shunt_mohm)
            await app.run(load, bms, link)

    def _report_app_failure(self, error: BaseException) -> None:
        if self.log:
            self.log.note(self._link.snapshot(), "app_failed")
        self._print(error)

    def _report_neglect(self, _: object) -> None:
        """This breaks into whatever is keeping the event loop from running."""
        app, state = self.app, self.app.state if self.app else ""
        try:
            if app:
                app.state = "stuck"
            self._console.hear()
            self._console.offer(self._status.line())
        except MemoryError:
            self._errors += 1
        finally:
            if app:
                app.state = state

    def _remarks(self) -> bytes:
        text = b" service_errors=%d" % self.errors
        permille = self.charge.gauge.permille if self.charge else None
        if permille is not None:
            text += b" permille=%d" % permille
        if self.log and self.log.journal.needs_erase:
            text += b" log_full=1"
        if self._link.held:
            text += b" held=" + ",".join(self._link.held_names).encode()
        if self.app:
            text += b" app=" + self.app.state.encode()
            if self.app.error:
                text += b" app_error=" + self.app.error.encode()
        return text + self._identity
