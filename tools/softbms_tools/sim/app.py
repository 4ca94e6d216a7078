"""Runs the user's program on the simulated MCU, with that MCU's clock and files.

A board's interrupts break into a program that never awaits. Here each loop of the program counts
the time that it would take, and one that goes on for too long is left stuck.
"""

import ast
import asyncio
import math
import traceback
import tracemalloc
from types import ModuleType, SimpleNamespace
from typing import Any

from softbms.core.kernel import WRAP_MASK
from softbms.interfaces import AppMain
from softbms.services.bms import why_reserved
from softbms.waiting import sleep_ms

from ..errors import note
from ..userfiles.app import AppFile
from .mcu import Mcu
from .ports import mocked_builtins, ticks_diff

_TURN_US = 50  # of a loop
_PRINT_US = 50_000  # far more than it takes, so that an endless loop of them ends soon
_STUCK_AFTER_US = 20_000_000
_WATCH_HEAP_AFTER_TURNS = 10
_HEAP_BYTES = 2_000_000  # ten times a board's, for CPython's larger objects


class _StuckError(GeneratorExit):
    """Abandons the app, which the firmware does not take for a failure."""


class _CountTurns(ast.NodeTransformer):
    def visit_While(self, node: Any) -> Any:  # noqa: N802
        self.generic_visit(node)
        call = ast.parse("__turn__()").body[0]
        for part in ast.walk(call):
            ast.copy_location(part, node)
        node.body.insert(0, call)
        return node

    visit_For = visit_While  # noqa: N815


class SimulatedApp:
    def __init__(self, source: AppFile | AppMain, mcu: Mcu) -> None:
        self._source, self._mcu = source, mcu
        self.has_started = self.has_gone_wrong = self._watches_heap = False
        self._turns = self._printing_us = 0

    def load(self) -> AppMain:
        """Afresh, after each reset."""
        self.has_started = True
        if not isinstance(self._source, AppFile):
            return self._source
        module = ModuleType("app")
        vars(module)["__builtins__"] = mocked_builtins(
            self._modules(), open=self._mcu.flash.open, print=self._print, __turn__=self._turn
        )
        tree = _CountTurns().visit(self._source.tree())
        exec(compile(tree, self._source.path, "exec"), vars(module))
        main: AppMain = module.main
        return main

    def written_files(self) -> dict[str, bytes]:
        return {name: data for name, data in self._mcu.files.items() if not why_reserved(name)}

    def report(self, error: BaseException) -> None:
        """Of an exception whose traceback the firmware prints."""
        self.has_gone_wrong = True
        if isinstance(error, _StuckError):
            return
        frames = traceback.extract_tb(error.__traceback__)
        if isinstance(self._source, AppFile):
            frames[:] = [frame for frame in frames if frame.filename == str(self._source.path)]
        place = f" in {frames[-1].filename}, line {frames[-1].lineno}" if frames else ""
        self._tell(f"the app failed{place}: {type(error).__name__}: {error}".rstrip(": "))

    def has_yielded(self) -> None:
        self._turns = self._printing_us = 0
        if self._watches_heap:
            self._watches_heap = False
            tracemalloc.stop()

    def _tell(self, message: str) -> None:
        note(f"at {self._mcu.circuit.now_us / 1e6:.3f} s, {message}")

    def _print(self, *values: object, sep: str = " ", end: str = "", **options: object) -> None:
        self._printing_us += _PRINT_US
        self._tell("the app says: " + sep.join(map(str, values)))

    def _turn(self) -> None:
        self._turns += 1
        if self._turns == _WATCH_HEAP_AFTER_TURNS and not tracemalloc.is_tracing():
            self._watches_heap = True
            tracemalloc.start()
        if self._watches_heap and tracemalloc.get_traced_memory()[0] > _HEAP_BYTES:
            raise MemoryError("memory allocation failed")
        mcu, now_us = self._mcu, self._mcu.circuit.now_us
        if self._turns > 1:
            self._spend_us(_TURN_US)
        if mcu.busy_until_us - now_us + self._printing_us > _STUCK_AFTER_US and self._turns > 1:
            if mcu.busy_until_us < math.inf:
                self._tell("the app has stopped awaiting, so no service runs; protection goes on")
            self.has_gone_wrong, mcu.busy_until_us = True, math.inf
            raise _StuckError

    def _now_us(self) -> float:
        return max(self._mcu.circuit.now_us, self._mcu.busy_until_us)

    def _spend_us(self, duration_us: float) -> None:
        self._mcu.busy_until_us = self._now_us() + duration_us

    def _modules(self) -> dict[str, Any]:
        """What MicroPython has and CPython lacks."""
        time = SimpleNamespace(
            sleep=lambda seconds: self._spend_us(seconds * 1e6),
            sleep_ms=lambda duration_ms: self._spend_us(duration_ms * 1000),
            sleep_us=self._spend_us,
            time=lambda: int(self._now_us() / 1e6),
            ticks_ms=lambda: int(self._now_us() / 1000) & WRAP_MASK,
            ticks_us=lambda: int(self._now_us()) & WRAP_MASK,
            ticks_add=lambda ticks, delta: ticks + delta & WRAP_MASK,
            ticks_diff=ticks_diff,
        )
        with_ms = SimpleNamespace(
            **vars(asyncio),
            sleep_ms=sleep_ms,
            wait_for_ms=lambda work, timeout_ms: asyncio.wait_for(work, timeout_ms / 1000),
        )
        return {
            "time": time,
            "asyncio": with_ms,
            "os": self._mcu.flash.os,
            "micropython": SimpleNamespace(const=lambda value: value),
        }
