"""Settings and calibration on flash: a header line with version and CRC-32, then a line of JSON."""

import json
from binascii import crc32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

VERSION = 1
SETTINGS_FILE = "settings.dat"
# Twice, because only a bench can make it again.
CALIBRATION_FILES = ("calibration.dat", "calibration.bak")

_NO_SUCH_FILE = 2


class StorageError(Exception):
    """Its arguments are a cause, such as `settings_corrupt`, and an explanation."""


def encode(kind: str, content: "Any") -> bytes:
    body = json.dumps(content).encode()
    return f"softbms {kind} {VERSION} {crc32(body):08x}\n".encode() + body + b"\n"


def decode(kind: str, data: bytes) -> "Any":
    """The content, with its checksum added as "crc"."""
    header, _, body = data.partition(b"\n")
    words, body = header.split(), body.strip()
    if len(words) != 4 or words[1] != kind.encode() or words[3] != f"{crc32(body):08x}".encode():
        raise StorageError(kind + "_corrupt", f"the {kind} file fails its checksum")
    if words[2] != str(VERSION).encode():
        raise StorageError(kind + "_corrupt", f"the {kind} file is from a newer softbms")
    content = json.loads(body.decode())
    content["crc"] = int(words[3].decode(), 16)
    return content


def load(kind: str, paths: list[str], open_file: "Any" = open) -> "Any":
    """The first sound copy, or None if there has never been one."""
    problem = None
    for path in paths:
        try:
            with open_file(path, "rb") as file:
                return decode(kind, file.read())
        except StorageError as error:
            problem = error
        except OSError as error:
            if error.args[0] != _NO_SUCH_FILE:
                problem = StorageError(kind + "_corrupt", f"{path} cannot be read: {error}")
    if problem:
        raise problem
    return None
