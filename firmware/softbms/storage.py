"""Settings and calibration on flash: a header line with version and CRC-32, then a line of JSON.

Beside the settings may lie the kernel's table for them, as `softbms build` has worked it out.
"""

import json
from array import array
from binascii import crc32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence
    from typing import Any

    from .interfaces import Settings, Words

VERSION = 1
SETTINGS_FILE = "settings.dat"
# Twice, because only a bench can make it again.
CALIBRATION_FILES = ("calibration.dat", "calibration.bak")
RULES_FILE = "rules.dat"
RULES_REVISION = 0x6863FD7  # a checksum of what the rules come to; a test says when it changes

_NO_SUCH_FILE = 2
_RULES_HEADER_BYTES = 64


class StorageError(Exception):
    """Its arguments are a cause, such as `settings_corrupt`, and an explanation."""


def encode(kind: str, content: "Any") -> bytes:
    body = json.dumps(content).encode()
    return f"softbms {kind} {VERSION} {crc32(body):08x}\n".encode() + body + b"\n"


def decode(kind: str, data: bytes) -> "Any":
    header, _, body = data.partition(b"\n")
    words, body = header.split(), body.strip()
    if len(words) != 4 or words[1] != kind.encode() or words[3] != f"{crc32(body):08x}".encode():
        raise StorageError(kind + "_corrupt", f"the {kind} file fails its checksum")
    if words[2] != str(VERSION).encode():
        raise StorageError(kind + "_corrupt", f"the {kind} file is from a newer softbms")
    return json.loads(body.decode())


def load(kind: str, paths: "Sequence[str]", read: "Callable[[str], bytes]") -> "Any":
    """The first sound copy, or None if there has never been one."""
    problem = None
    for path in paths:
        try:
            return decode(kind, read(path))
        except StorageError as error:
            problem = error
        except OSError as error:
            if error.args[0] != _NO_SUCH_FILE:
                problem = StorageError(kind + "_corrupt", f"{path} cannot be read: {error}")
    if problem:
        raise problem
    return None


def _rules_header(settings_file: bytes, values: bytes, table: bytes) -> bytes:
    """Its checksum also covers the settings, so that it holds for no others."""
    crc = crc32(table, crc32(values, crc32(settings_file)))
    text = f"softbms rules {VERSION} {RULES_REVISION:08x} {crc:08x} {len(values)} {len(table)}"
    return (text + " " * _RULES_HEADER_BYTES)[: _RULES_HEADER_BYTES - 1].encode() + b"\n"


def encode_rules(settings_file: bytes, settings: "Settings", table: bytes) -> bytes:
    """`settings` has every effective value, and `table` is in little-endian words."""
    values = json.dumps(settings).encode()
    return _rules_header(settings_file, values, table) + values + table


def load_rules(read: "Callable[..., bytes]") -> "tuple[Settings, Words] | None":
    """None if the file is missing, damaged, or for other settings or firmware."""
    try:
        header = read(RULES_FILE, 0, _RULES_HEADER_BYTES)
        values_bytes, table_bytes = map(int, header.decode().split()[5:])
        values = read(RULES_FILE, _RULES_HEADER_BYTES, values_bytes)
        table = read(RULES_FILE, _RULES_HEADER_BYTES + values_bytes, table_bytes)
        if header == _rules_header(read(SETTINGS_FILE), values, table):
            return json.loads(values.decode()), array("i", table)
    except (OSError, ValueError, MemoryError):
        pass
    return None
