"""Plays a scenario file: a pack, and what is done to it, one step after another."""

import contextlib
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from softbms.chips import SettingError, resolve
from softbms.chips.chemistries import TITLES, chemistry_named, dangers
from softbms.chips.spelling import nearest

from ..datafiles import SCENARIOS
from ..errors import UserError, note, printable
from ..hardware.suggestion import usual_board
from ..hardware.wiring import Fit, board_of, fit_part
from ..userfiles.packfile import Choice, choice_in, every_setting
from ..userfiles.schema import validated
from ..userfiles.textfile import Toml
from .scenario_file import ScenarioFile, adapted, current_ratios, has_own_currents
from .simulator import Simulator
from .steps import Step, amount, apply, ending, view

SCENARIO_FORMAT_VERSION = 1
DEFAULT_PART = "CM1341-DAT"
_MAX_STEP_S = 7 * 86_400
_SLICE_S = 0.05
_USUAL_SHUNT_MOHM = 5


def bundled_names() -> list[str]:
    return sorted(path.stem for path in SCENARIOS.glob("*.toml"))


def fit_for_simulation(choice: Choice, board: str | None = None, mcu: str | None = None) -> Fit:
    """Without a board, the Pico one that suits the part."""
    choice = Choice(board=board, mcu=mcu).over(choice).over(Choice(DEFAULT_PART))
    if choice.board is None:
        # The rest must wait for the board, whose shunt gives amps their meaning.
        plain = {name: value for name, value in choice.settings.items() if name == "cells"}
        choice.board = usual_board(Choice(choice.part, plain, choice.places).resolve().settings)
        with contextlib.suppress(UserError):
            return fit_part(board_of(choice), choice)
        with contextlib.suppress(UserError):  # for more current than four cells' board can read
            return fit_part(board_of(Choice(board="pico-16s", mcu=choice.mcu)), choice)
    return fit_part(board_of(choice), choice)


def take_wrong_cells(settings: dict[str, Any], part: str) -> str | None:
    """Takes out a chemistry that the part does not suit: a simulation may show what it does."""
    chemistry = chemistry_named(settings.get("chemistry"))
    levels = {name: value for name, value in settings.items() if name != "chemistry"}
    with contextlib.suppress(SettingError):
        if chemistry and any(dangers(chemistry, resolve(part, levels).settings, {})):
            note(f"the {part}'s levels are dangerous for {TITLES[chemistry]} cells")
            del settings["chemistry"]
            return chemistry
    return None


class Scenario:
    def __init__(self, name: str) -> None:
        path, self._is_built_in = Path(name), name in bundled_names()
        if self._is_built_in:
            path = SCENARIOS / f"{name}.toml"
        elif not path.exists() and not path.suffix:
            raise UserError(
                f"unknown scenario {name!r}; did you mean {nearest(name, bundled_names())}?"
            )
        self._file = Toml(path)
        self._file.check_version(SCENARIO_FORMAT_VERSION)
        self.content = validated(ScenarioFile, self._file.data, self._file)
        self.title = printable(self.content.title or path.stem)
        self._board_share = 1.0
        self.on_say: Callable[[str], object] = lambda words: None

    def fit(self, choice: Choice) -> Fit:
        content = self.content
        own = choice_in(self._file, content.part, content.settings, content.board)
        is_scaled = self._is_built_in and has_own_currents(choice)
        if is_scaled:
            own.settings = {n: v for n, v in own.settings.items() if n != "shunt_mohm"}
        if "chemistry" not in choice.settings:
            cells = take_wrong_cells(own.settings, choice.part or own.part or DEFAULT_PART)
            content.pack.chemistry = cells or content.pack.chemistry
        fit = fit_for_simulation(choice.over(own))
        if self._is_built_in:
            meant_mohm = content.settings.get("shunt_mohm", _USUAL_SHUNT_MOHM)
            self.content = adapted(content, fit, meant_mohm, is_scaled)
            if is_scaled:
                self._board_share = min(1, *current_ratios(fit, meant_mohm))
        return fit

    def _steps(self, fit: Fit) -> Iterator[tuple[int, Step]]:
        """Without those that name a setting which the part lacks."""
        lacking = every_setting() - fit.chip.settings.keys()
        for number, step in enumerate(self.content.step, 1):
            texts = (value for key, value in step if isinstance(value, str) and key != "say")
            if not any(re.split("[ *]", text)[-1] in lacking for text in texts):
                yield number, step

    def build(self, fit: Fit, **options: Any) -> Simulator:
        """Also tries every step on a spare pack, so that a mistake shows before the run."""
        pack = self.content.pack.model_dump()
        pack["cell_capacity_mah"], pack["cell_chemistry"] = (
            pack.pop("capacity_mah"),
            pack.pop("chemistry"),
        )
        number = 0
        try:
            spare = Simulator(fit, **pack)
            for number, step in self._steps(fit):  # noqa: B007
                apply(step, spare, fit)
                if amount(step.for_s, "s", fit) * step.repeat > _MAX_STEP_S:
                    raise ValueError("for_s is more than the limit of a week")
                if step.repeat_steps > number:
                    raise ValueError(f"repeat_steps reaches back past the first of {number} steps")
        except ValueError as error:
            place = self._file.place(*["step"] * number or ["pack"])
            raise UserError(f"{place}: {error}") from None
        pack["usb"] |= options.pop("usb", False)
        simulator = Simulator(fit, **options, **pack)
        simulator.circuit.pack.board_share = self._board_share
        return simulator

    def play(self, simulator: Simulator, fit: Fit) -> Iterator[None]:
        """Yields now and then, so that the caller can print or keep to real time."""
        steps = dict(self._steps(fit))
        for number, step in steps.items():
            yield from self._play(step, simulator, fit)
            again = [
                steps[n] for n in range(number - step.repeat_steps + 1, number + 1) if n in steps
            ]
            for _ in range(step.repeat - 1):
                for earlier in again:
                    yield from self._play(earlier, simulator, fit)

    def _play(self, step: Step, simulator: Simulator, fit: Fit) -> Iterator[None]:
        if step.say:
            self.on_say(printable(step.say))
        apply(step, simulator, fit)
        duration_s, until = amount(step.for_s, "s", fit), ending(step, simulator, fit)
        end_s, reached = simulator.time_s + duration_s, False
        while not reached and (left_s := end_s - simulator.time_s) >= 1e-6:
            reached = simulator.advance(min(left_s, _SLICE_S), until)
            yield
        if step.until and not reached:
            note(f"at {simulator.time_s:.3f} s, {step.until} has not come within {duration_s:g} s")
        for name in step.show:
            for line in view(name, simulator):
                note(f"at {simulator.time_s:.3f} s, {line}")
            yield
