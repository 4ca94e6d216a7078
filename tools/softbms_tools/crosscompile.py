"""Compiles firmware with mpy-cross."""

import subprocess
import tempfile
from collections.abc import Iterable
from pathlib import Path

import mpy_cross  # type: ignore[import-untyped]

import softbms

from .errors import UserError

PACKAGE = Path(softbms.__file__).parent


def package_sources() -> list[Path]:
    return sorted(path for path in PACKAGE.rglob("*.py") if path.name != "blinka.py")


def compiled(source: Path, name: str, architecture: str) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder) / "module.mpy"
        flags = f"-march={architecture}", "-s", name, "-o", str(output)
        process = mpy_cross.run(*flags, str(source), stderr=subprocess.PIPE)
        complaint = process.communicate()[1]
        if process.returncode:
            raise UserError(f"mpy-cross could not compile {source}: {complaint.decode()}")
        return output.read_bytes()


def compile_package(architecture: str, sources: Iterable[Path]) -> dict[str, bytes]:
    """Files of the `softbms` package as .mpy, by their path."""
    names = {source: source.relative_to(PACKAGE.parent).as_posix() for source in sources}
    return {
        name.removesuffix(".py") + ".mpy": compiled(source, name, architecture)
        for source, name in names.items()
    }
