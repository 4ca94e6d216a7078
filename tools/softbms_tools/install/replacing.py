"""Replaces softbms's files, on a board or in a folder, and keeps every file of the user's."""

from binascii import crc32
from collections.abc import Callable
from pathlib import Path
from typing import Protocol

from softbms.storage import SETTINGS_FILE

from ..errors import UserError, note
from . import filelist
from .build import APP, LIBRARY
from .changed_settings import tell_of_changed_settings


class Target(Protocol):
    def crcs(self, names: list[str], folder: str = "") -> dict[str, int]:
        """Of those that exist, and of every file under `folder`."""

    def read_file(self, name: str) -> bytes | None: ...
    def write_file(self, name: str, content: bytes) -> None: ...
    def rename_file(self, name: str, new_name: str) -> None: ...
    def remove_file(self, name: str) -> None: ...


class Folder:
    def __init__(self, path: Path) -> None:
        self._path = path

    def crcs(self, names: list[str], folder: str = "") -> dict[str, int]:
        paths = [self._path / name for name in names]
        paths += (self._path / folder).rglob("*") if folder else []
        found = (path for path in paths if path.is_file())
        return {p.relative_to(self._path).as_posix(): crc32(p.read_bytes()) for p in found}

    def read_file(self, name: str) -> bytes | None:
        return (self._path / name).read_bytes() if (self._path / name).is_file() else None

    def write_file(self, name: str, content: bytes) -> None:
        path, temporary = self._path / name, self._path / "softbms.tmp"
        if path.is_dir():
            raise UserError(f"{path} is a folder, where a file must go; choose another --out")
        path.parent.mkdir(parents=True, exist_ok=True)
        temporary.write_bytes(content)
        temporary.replace(path)  # and not through a link, into a file that is elsewhere

    def rename_file(self, name: str, new_name: str) -> None:
        (self._path / name).replace(self._path / new_name)

    def remove_file(self, name: str) -> None:
        (self._path / name).unlink()


def replace_files(
    target: Target,
    files: dict[str, bytes],
    stand_in_main: bytes | None = None,
    progress: Callable[[int], object] = lambda size: None,
) -> None:
    """`stand_in_main` is main.py until all else is there. `progress` is told of bytes done."""
    present = target.crcs([*files, *filelist.OBSOLETE, APP], LIBRARY)
    listed = filelist.decode(target.read_file(filelist.NAME))
    wanted = filelist.entries_of(files)
    if (APP, present.get(APP)) not in listed:
        wanted.discard((APP, present.get(APP, -1)))  # the user's own, given as --app: not ours
    kept: list[str] = []
    if SETTINGS_FILE in present:
        tell_of_changed_settings(target.read_file(SETTINGS_FILE), files[SETTINGS_FILE])

    def is_ours(name: str) -> bool:
        if filelist.is_listed(name, present[name], listed | wanted):
            return True
        return filelist.is_generated(name, lambda: target.read_file(name) or b"")

    def make_room(name: str) -> None:
        if name in present and not is_ours(name):
            kept.append(filelist.backup_name(name, present[name]))
            target.rename_file(name, kept[-1])
            del present[name]

    def write(name: str, content: bytes) -> None:
        if present.get(name) != crc32(content):
            make_room(name)
            target.write_file(name, content)
            present[name] = crc32(content)
            listed.add((name, present[name]))

    try:
        if stand_in_main:
            write("main.py", stand_in_main)
        # Should this be cut short, the next try still knows both the old files and the new.
        if not set(present.items()) >= wanted:
            write(filelist.NAME, filelist.encode(listed | wanted))
        for name in present.keys() - files.keys() - {APP}:
            if name.endswith((".py", ".mpy", ".pak")):  # a .py would be imported before our .mpy
                make_room(name)
                if name in present:
                    target.remove_file(name)
        for name, content in files.items():
            if name not in ("main.py", filelist.NAME):
                write(name, content)
            progress(len(content))
        _verify(target, {name: crc for name, crc in wanted if name != "main.py"})
        if APP not in files:
            wanted |= {entry for entry in listed if entry == (APP, present.get(APP))}
        write(filelist.NAME, filelist.encode(wanted | {e for e in listed if e[0] == "main.py"}))
        write("main.py", files["main.py"])
        _verify(target, {"main.py": crc32(files["main.py"])})
    finally:
        _tell_of(kept)
    if APP in present and APP not in files:
        note(f"the {APP} that was there is left as it is, and runs beside protection")


def _verify(target: Target, wanted: dict[str, int]) -> None:
    found = target.crcs(list(wanted))
    for name, crc in wanted.items():
        if found.get(name) != crc:
            raise UserError(f"{name} did not arrive whole")


def _tell_of(backups: list[str]) -> None:
    in_library = [name for name in backups if name.startswith(LIBRARY)]
    if len(in_library) > 3:
        note(f"{len(in_library)} other files in {LIBRARY} are kept there, with .bak added")
        backups = [name for name in backups if name not in in_library]
    for name in backups:
        note(f"the {name.rsplit('.', 2)[0]} that was there is kept as {name}")
