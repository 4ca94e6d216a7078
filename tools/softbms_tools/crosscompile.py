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
    return sorted(PACKAGE.rglob("*.py"))


def compile_package(architecture: str, sources: Iterable[Path]) -> dict[str, bytes]:
    """Files of the `softbms` package as .mpy, by their path on a board."""
    files = {}
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder) / "module.mpy"
        for source in sources:
            name = source.relative_to(PACKAGE.parent)
            process = mpy_cross.run(
                *(f"-march={architecture}", "-s", name.as_posix(), "-o", str(output), str(source)),
                stderr=subprocess.PIPE,
            )
            complaint = process.communicate()[1]
            if process.returncode:
                raise UserError(f"mpy-cross could not compile {source}: {complaint.decode()}")
            files["lib/" + name.with_suffix(".mpy").as_posix()] = output.read_bytes()
    return files
