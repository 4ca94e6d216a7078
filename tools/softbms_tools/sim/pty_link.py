"""A pseudo-terminal, linked at a path of the user's choice."""

import contextlib
import os
import signal
import sys
from pathlib import Path
from typing import Self

from ..errors import UserError

_RECEIVE_BUFFER_BYTES = 256  # as a board's UART has


class PtyLink:
    def __init__(self, path: Path) -> None:
        self._path = path

    def __enter__(self) -> Self:
        if sys.platform == "win32":
            raise UserError("--jbd needs a pseudo-terminal, which Windows lacks; use WSL")
        import tty

        if (
            self._path.is_symlink()
            and not self._path.exists()
            and "/dev/" in os.readlink(self._path)
        ):
            self._path.unlink()  # left by a run that was killed
        self._ours, self._theirs = os.openpty()
        tty.setraw(self._theirs)
        os.set_blocking(self._ours, False)
        try:
            self._path.symlink_to(os.ttyname(self._theirs))
        except OSError as error:
            raise UserError(f"--jbd {self._path}: {error.strerror}") from None
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        return self

    def __exit__(self, *details: object) -> None:
        self._path.unlink(missing_ok=True)
        os.close(self._ours)
        os.close(self._theirs)

    def exchange(self, to_board: bytearray, from_board: bytearray) -> None:
        with contextlib.suppress(BlockingIOError):
            to_board += os.read(self._ours, 1 << 16)
            del to_board[:-_RECEIVE_BUFFER_BYTES]
        with contextlib.suppress(BlockingIOError):
            os.write(self._ours, from_board)
        from_board.clear()
