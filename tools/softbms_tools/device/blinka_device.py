"""The firmware in this process, on pins that Blinka gives it."""

import asyncio
import contextlib
import time
from pathlib import Path
from types import ModuleType

from softbms import storage
from softbms.interfaces import AppMain
from softbms.supervisor import Firmware

from ..errors import UserError
from ..hardware.stored import stored_files
from ..hardware.wiring import Fit
from ..userfiles.app import AppFile
from .base import Device

_READ_S = 0.02
DEFAULT_FOLDER = Path("softbms-data")


class BlinkaDevice(Device):
    """`firmware.run()` runs it for good. Otherwise it runs from the first `read`."""

    def __init__(self, fit: Fit, folder: Path, app: AppFile | None = None) -> None:
        if fit.board.mcu != "blinka":
            raise UserError(f"{fit.board.name} is not a Blinka board; use `softbms flash`")
        try:
            from softbms.ports.blinka import BlinkaPort
        except ModuleNotFoundError as error:
            raise UserError(
                f"Blinka is not installed ({error}); install softbms with its extra, "
                'as in pip install ".[blinka]"'
            ) from None
        except (NotImplementedError, RuntimeError, ImportError, AttributeError) as error:
            raise UserError(
                "Blinka finds no GPIO on this computer. For a USB bridge set its variable, such as "
                f"BLINKA_FT232H=1 ({' '.join(str(error).split())[:160]})"
            ) from None
        folder.mkdir(parents=True, exist_ok=True)
        self.name, self._folder = fit.board.name, folder
        self._app, self._port = app, BlinkaPort(folder, stored_files(fit))
        self._loop: asyncio.AbstractEventLoop | None = None
        self.restart()

    def now_s(self) -> float:
        return time.monotonic()

    def read(self) -> bytes:
        if not self._loop:
            self._loop = asyncio.new_event_loop()
            self.firmware.protection.resume()
            self._serving = self._loop.create_task(self.firmware.serve())
        self._loop.run_until_complete(asyncio.sleep(_READ_S))
        if failure := self.firmware.protection.link.failure:
            raise UserError(f"{self.name}: {failure}; the outputs are off")
        return self.take_console()

    def take_console(self) -> bytes:
        console = self._port.console
        return b"".join(console.popleft() for _ in range(len(console)))

    def send(self, data: bytes) -> None:
        self._port.console_in.append(data)

    def stop(self) -> None:
        self.firmware.protection.stop()
        self.firmware.services.finish()
        if loop := self._loop:
            for task in asyncio.all_tasks(loop):
                task.cancel()
                with contextlib.suppress(asyncio.CancelledError):
                    loop.run_until_complete(task)
            loop.close()
            self._loop = None

    def restart(self) -> None:
        self._port.console.clear()
        try:
            self.firmware = Firmware(self._port, self._load_app if self._app else None)
        except storage.StorageError as error:
            raise UserError(
                f"{self._folder}: {error.args[1]}; move it away and calibrate"
            ) from None
        except (ValueError, RuntimeError) as error:
            raise UserError(f"{self.name}: {error}") from None

    def _load_app(self) -> AppMain:
        assert self._app
        module = ModuleType("app")
        exec(compile(self._app.text, self._app.path, "exec"), vars(module))
        main: AppMain = module.main
        return main

    def file_names(self) -> list[str]:
        return self._port.files.names()

    def read_file(self, name: str) -> bytes | None:
        return self._port.files.read(name) if name in self.file_names() else None

    def write_file(self, name: str, content: bytes) -> None:
        self._port.files.write(name, content)

    def close(self) -> None:
        self.stop()
