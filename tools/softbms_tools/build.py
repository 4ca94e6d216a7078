"""The files that make a board into a part."""

from collections.abc import Iterator
from pathlib import Path

from softbms import storage

from .crosscompile import PACKAGE, compile_package, package_sources
from .datafiles import FIRMWARE
from .errors import UserError
from .hardware.budget import Budget
from .hardware.wiring import Fit, safe_pins

ARCHITECTURES = {
    "rp2040": "armv6m",
    "esp32": "xtensawin",
    "esp32s3": "xtensawin",
    "esp32c3": "rv32imc",
}


def _is_needed(source: Path, fit: Fit) -> bool:
    name = source.relative_to(PACKAGE).as_posix()
    other_port = "ports/esp32" if fit.board.mcu == "rp2040" else "ports/rp2"
    unused_driver = "drivers/taps" if fit.board.monitor else "drivers/bq76952"
    return not name.startswith(("ports/blinka", other_port, unused_driver))


def configuration_files(fit: Fit) -> dict[str, bytes]:
    if fit.board.mcu not in ARCHITECTURES:
        raise UserError(f"{fit.board.name} is not flashed; start it with `softbms run`")
    return {
        "safe_pins.py": f"# For {fit.board.name}.\nSAFE_PINS = {safe_pins(fit.board)!r}\n".encode(),
        "boot.py": (FIRMWARE / "boot.py").read_bytes(),
        storage.SETTINGS_FILE: storage.encode("settings", fit.stored()),
        "main.py": (FIRMWARE / "main.py").read_bytes(),
    }


def firmware_files(fit: Fit) -> dict[str, bytes]:
    """In the order in which they are safe to copy: main.py is last."""
    files = configuration_files(fit)
    sources = (source for source in package_sources() if _is_needed(source, fit))
    main = files.pop("main.py")
    return files | compile_package(ARCHITECTURES[fit.board.mcu], sources) | {"main.py": main}


def cautions(fit: Fit, calibrated: bool) -> Iterator[str]:
    budget = Budget(fit)
    if shortfalls := budget.shortfalls():
        heading = f"{fit.board.name} is no drop-in {fit.chip.part}. Even when calibrated:"
        yield "\n  ".join([heading, *shortfalls])
    overcharge = budget.levels()[0]
    if not calibrated and overcharge.uncalibrated > max(overcharge.allowed, overcharge.calibrated):
        yield (
            f"until you run `softbms calibrate`, overcharge may be off by "
            f"{overcharge.uncalibrated:.0f} mV; the chip holds {overcharge.allowed:g} mV"
        )
    yield from budget.warnings()
