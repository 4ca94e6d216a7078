"""Puts the test on a board, in a folder of its own, runs it, and takes it off again."""

import json
from binascii import crc32
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from softbms import storage
from softbms.drivers.bq76952_frames import ADDRESS

from ..device.serial_device import BoardError, SerialDevice
from ..errors import UserError, note, printable
from ..hardware.wiring import Fit
from ..install.build import ARCHITECTURES, needed_sources
from ..install.crosscompile import PACKAGE, compile_package
from ..protocol.status import StatusReader
from . import timing, traces
from .figure import Figure

FOLDER = ".softbms-selftest"
_LET_GO_S = 1  # for the port to be seen to go
_ENTER = f"import sys; os.chdir({FOLDER!r}); sys.path[:] = ['', '.frozen']\n"
_PORT = "from softbms.ports import this_port; port = this_port()\n"
_ONLY_BARE = "Run it on a dev board that has nothing attached but USB"
_WAS_FLASHED = (
    "this board has been flashed with softbms, so a pack may be attached. "
    f"{_ONLY_BARE}. If this is one, `mpremote rm {storage.SETTINGS_FILE}` first, and flash it "
    "again afterwards"
)


def files_for(fit: Fit) -> dict[str, bytes]:
    sources = [*needed_sources(fit), *(PACKAGE / "selftest").glob("*.py")]
    files = compile_package(ARCHITECTURES[fit.board.mcu], sources) | timing.bare_files(fit)
    return {f"{FOLDER}/{name}": content for name, content in files.items()}


def stop_unless_flashed(device: SerialDevice) -> None:
    """A board that is protecting is not even interrupted."""
    reader, end_s = StatusReader(), device.now_s() + device.first_status_s
    while device.now_s() < end_s:
        if any(not status.why for status in reader.feed(device.read())):
            raise UserError(_WAS_FLASHED)
    device.stop()
    if storage.SETTINGS_FILE in device.file_names():
        device.restart()
        raise UserError(_WAS_FLASHED)


@contextmanager
def installed(
    device: SerialDevice, files: dict[str, bytes], progress: Callable[[int], object]
) -> Iterator[None]:
    """What an interrupted run has left is used, and then removed too."""
    try:
        present = device.crcs([], FOLDER)
        for name in present.keys() - files.keys():
            device.remove_file(name)
        for name, content in files.items():
            if present.get(name) != crc32(content):
                device.write_file(name, content)
            progress(len(content))
        yield
    finally:
        try:
            device.stop()
            device.remove_folder(FOLDER)
        except (UserError, OSError):
            note(f"the folder {FOLDER} is still on the board; the next self-test removes it")


def _ask(device: SerialDevice, module: str, expression: str, with_port: bool = True) -> Any:
    """Each starts from a soft reset, with the whole heap."""
    device.stop()
    code = _ENTER + _PORT * with_port + f"from softbms.selftest.{module} import *\n"
    return json.loads(device.execute(code + f"print(json.dumps({expression}))"))


def refuse_a_circuit(device: SerialDevice, fit: Fit) -> None:
    wired = f"wired_pins(port, {timing.telltale_pins(fit)})"
    answers = f"any(has_monitor(port, bus, {ADDRESS}) for bus in {timing.monitor_buses(fit)})"
    pins, has_monitor = _ask(device, "pins", f"[{wired}, {answers}]")
    if pins or has_monitor:
        found = "something is wired to GPIO " + ", ".join(map(str, pins))
        found = "a BQ76952 answers" if has_monitor else found
        raise UserError(f"{found}, so a pack may be attached. {_ONLY_BARE}")


def figures(device: SerialDevice, fit: Fit) -> Iterator[Figure]:
    for name, measure in ("core", _core), ("tick", _tick), ("watchdog", _watchdog):
        try:
            yield from measure(device, fit)
        except BoardError as error:
            yield Figure(f"errors in the {name}'s test", 1, 0, 0, remark=printable(str(error)))


def _core(device: SerialDevice, fit: Fit) -> Iterator[Figure]:
    asked = [(part, traces.traces(part)) for part in traces.PARTS]
    measured = _ask(device, "traces", f"[list(delays_us(*one)) for one in {asked}]", False)
    for part, delays_us in zip(traces.PARTS, measured, strict=True):
        yield from traces.figures(part, delays_us)


def _tick(device: SerialDevice, fit: Fit) -> Iterator[Figure]:
    measured = _ask(device, "timing", f"Bench(port, {timing.healthy_counts(fit)}).measure()")
    yield from timing.figures(fit, measured)


def _watchdog(device: SerialDevice, fit: Fit) -> Iterator[Figure]:
    device.stop()
    device.execute(_ENTER + _PORT + "from softbms.selftest.timing import hang")
    device.outlast_reset("hang(port)", timing.watchdog_ms(fit)[1] / 1000 + _LET_GO_S)
    hung_ms = _ask(device, "timing", "hung_ms(port)")
    yield Figure("watchdog resets a hung CPU", hung_ms, *timing.watchdog_ms(fit), "ms")
