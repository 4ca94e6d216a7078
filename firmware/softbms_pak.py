"""Mounts softbms.pak, which holds the whole package, so that it can be imported.

littlefs takes about 10 ms to find each module, which would be most of the time to FETs on. One
file is also replaced in one step, and each module in it has a CRC.
The file's first line has " path offset length crc32" for each module, and the modules follow.
"""

import sys

MOUNT_POINT = "/pak"
# Emptied for a moment, or importing a built-in module would first search the file system.
_other_paths, sys.path[:] = sys.path[:], []

import io  # noqa: E402
from binascii import crc32  # noqa: E402

import vfs  # noqa: E402

sys.path[:] = [MOUNT_POINT] + _other_paths

_FOLDER = (0x4000,) + (0,) * 9
_FILE = (0x8000,) + (0,) * 9
_NO_SUCH_FILE = 2


class _Pak:
    def __init__(self) -> None:
        self._index = b""

    def mount(self, readonly: bool, mkfs: bool) -> None:
        pass

    def umount(self) -> None:
        """Frees the index and the file's buffer. The next import reads them again."""
        if self._index:
            self._file.close()
            del self._file
            self._index = b""

    def ilistdir(self, path: str) -> object:
        return iter(())

    def stat(self, path: str) -> tuple[int, ...]:
        if path[:8] == "/softbms" and path[-3:] != ".py":
            if not self._index:
                self._file: io.BufferedReader = open("/softbms.pak", "rb")  # noqa: SIM115
                self._index = self._file.readline()
            if path[-4:] == ".mpy":
                if self._index.find(path.encode() + b" ") > 0:
                    return _FILE
            elif self._index.find(path.encode() + b"/") > 0:
                return _FOLDER
        raise OSError(_NO_SUCH_FILE)

    def open(self, path: str, mode: str) -> io.BytesIO:
        entry = self._index.index(path.encode() + b" ") + len(path)
        offset, length, checksum = map(int, self._index[entry : entry + 32].split()[:3])
        self._file.seek(len(self._index) + offset)
        content = self._file.read(length)
        if crc32(content) != checksum:
            raise OSError(path + " is damaged; run softbms flash")
        return io.BytesIO(content)


PAK = _Pak()
vfs.mount(PAK, MOUNT_POINT)
