"""Which of the bundled boards suits a pack."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from softbms.interfaces import Settings

from ..errors import UserError
from ..userfiles.packfile import Choice
from .files import load_board
from .front_end import short_level_mv
from .model import Board, DiscreteBoard, FrontEndBoard
from .wiring import Fit, fit_part, problems

# What one may have at hand, and the boards for it, the smallest first.
HARDWARE = {
    "pico": ("pico-4s", "pico-16s"),
    "esp32": ("esp32-4s", "esp32-16s"),
    "raspberry-pi": ("blinka-4s",),
    "libresolar-c1": ("libresolar-c1",),
    "bq76952evm": ("pico-bq76952evm",),
    "none": ("libresolar-c1", "pico-4s", "pico-16s"),
}
_NONE_SUITS = (
    "No bundled board suits this pack. Give a current that one is rated for, or describe "
    "a larger board in a file of your own, as docs/boards.md shows, and give that as --board"
)
_LEAST_LEVEL_MV = 10  # of overcurrent 1, beside a few mV of error
_LARGER_SHUNTS_MOHM = (2, 5, 10, 20, 50, 100)


def usual_board(settings: Settings) -> str:
    return "pico-16s" if "locked_delay_ms" in settings or settings["cells"] > 4 else "pico-4s"


@dataclass
class PackNeeds:
    part: str
    cells: int
    discharge_a: float
    charge_a: float


def _settings_for(needs: PackNeeds, board: Board) -> Settings:
    settings: Settings = {"cells": needs.cells}
    shunt_mohm = float(board.settings.get("shunt_mohm", 1))
    if isinstance(board, DiscreteBoard) and needs.discharge_a * shunt_mohm < _LEAST_LEVEL_MV:
        larger = (
            mohm for mohm in _LARGER_SHUNTS_MOHM if needs.discharge_a * mohm >= 2 * _LEAST_LEVEL_MV
        )
        settings["shunt_mohm"] = shunt_mohm = next(larger, _LARGER_SHUNTS_MOHM[-1])
    short_a = 4 * needs.discharge_a
    if isinstance(board, FrontEndBoard):
        level_mv = short_level_mv({"short_circuit_mv": max(short_a * shunt_mohm, _LEAST_LEVEL_MV)})
        short_a = math.ceil(level_mv / shunt_mohm * 10) / 10  # one of the BQ76952's steps
    elif isinstance(board, DiscreteBoard) and board.guard.level_mv:
        short_a = board.guard.level_mv / shunt_mohm  # which its parts set
    return settings | {
        "overcurrent_1_a": needs.discharge_a,
        "overcurrent_2_a": min(2 * needs.discharge_a, (needs.discharge_a + short_a) / 2),
        "short_circuit_a": short_a,
        "charge_overcurrent_a": needs.charge_a,
    }


def _objections(needs: PackNeeds, board: Board) -> Iterator[str]:
    least, most = board.cell_range
    if not least <= needs.cells <= most:
        yield f"takes {least} to {most} cells"
        return
    assert isinstance(board, DiscreteBoard | FrontEndBoard)
    rating = board.power if isinstance(board, DiscreteBoard) else board.front_end
    if rating.rated_a and max(needs.discharge_a, needs.charge_a) > rating.rated_a:
        yield f"is rated for {rating.rated_a:g} A"
    if (
        rating.rated_v
        and needs.cells * Choice(needs.part).resolve().settings["overcharge_mv"]
        > rating.rated_v * 1000
    ):
        yield f"is rated for {rating.rated_v:g} V"


def _try(needs: PackNeeds, name: str) -> tuple[Fit, Settings] | str:
    """The pack on that board with its settings, or else why not."""
    board = load_board(name)
    if objections := list(_objections(needs, board)):
        return f"{name} {' and '.join(objections)}"
    settings = _settings_for(needs, board)
    try:
        fit = fit_part(board, Choice(needs.part, settings), strict=False)
    except UserError as error:
        return f"on {name}, {error}"
    found = problems(fit)
    return f"on {name}, {found[0]}" if found else (fit, settings)


def suggest(needs: PackNeeds, names: tuple[str, ...]) -> tuple[str, Fit, Settings]:
    """The first of those boards that suits. The error names others that would."""
    reasons = []
    for name in names:
        outcome = _try(needs, name)
        if not isinstance(outcome, str):
            return name, *outcome
        reasons.append(outcome)
    every = dict.fromkeys(name for listed in HARDWARE.values() for name in listed)
    others = [name for name in every if not isinstance(_try(needs, name), str)]
    advice = " or ".join(f"--board {name}" for name in others)
    raise UserError(
        f"{'; '.join(reasons)}. " + (f"This pack needs {advice}" if others else _NONE_SUITS)
    )
