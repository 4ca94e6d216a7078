"""The firmware in this process, on pins that Blinka gives it."""

import io
import os
import time
from collections import deque
from pathlib import Path

from softbms import storage, supervisor

from ..errors import UserError
from ..hardware.wiring import Fit
from .base import Device

DEFAULT_FOLDER = Path("softbms-data")


class BlinkaDevice(Device):
    def __init__(self, fit: Fit, folder: Path) -> None:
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
        self._settings = storage.encode("settings", fit.stored())
        self.console: deque[bytes] = deque(maxlen=1 << 14)
        self._files: dict[str, io.BytesIO] = {}
        self._port = BlinkaPort(self._files, folder, self.console.append)
        self.restart()

    def now_s(self) -> float:
        return time.monotonic()

    def read(self) -> bytes:
        for _ in range(20):
            next(self._ticks)
        return self.take_console()

    def take_console(self) -> bytes:
        return b"".join(self.console.popleft() for _ in range(len(self.console)))

    def stop(self) -> None:
        self.firmware.stop()
        self.firmware.services.finish()

    def restart(self) -> None:
        self.console.clear()
        self._files[storage.SETTINGS_FILE] = io.BytesIO(self._settings)
        try:
            self.firmware = supervisor.start(self._port)
        except storage.StorageError as error:
            raise UserError(
                f"{self._folder}: {error.args[1]}; move it away and calibrate"
            ) from None
        except (ValueError, RuntimeError) as error:
            raise UserError(f"{self.name}: {error}") from None
        self._ticks = self.firmware.ticks()

    def read_file(self, name: str) -> bytes | None:
        if name == storage.SETTINGS_FILE:
            return self._settings
        return (self._folder / name).read_bytes() if (self._folder / name).exists() else None

    def write_file(self, name: str, content: bytes) -> None:
        temporary = self._folder / "softbms.tmp"
        with temporary.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(self._folder / name)

    def close(self) -> None:
        self.stop()
