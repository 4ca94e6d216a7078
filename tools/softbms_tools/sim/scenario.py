"""Scenario files: a pack, and what is done to it, one step after another."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat

from softbms.chips.spelling import nearest
from softbms.core.faults import NAMES

from ..datafiles import SCENARIOS
from ..errors import UserError
from ..hardware.files import load_board
from ..hardware.wiring import Fit, fit_part
from ..packfile import Choice, choice_in, every_setting
from ..schema import Section, lower, validated
from ..textfile import Toml
from .simulator import Simulator

SCENARIO_FORMAT_VERSION = 1
DEFAULT_PART = "CM1341-DAT"
_MAX_STEP_S = 7 * 86_400
_SLICE_S = 0.05

Lower = BeforeValidator(lower)
# A number, or a multiple of a setting, such as "1.2 x overcurrent_1_mv".
Amount = NonNegativeFloat | Annotated[str, Lower]
Share = Annotated[float, Field(ge=-0.1, le=1.2)]


class PackSection(Section):
    soc: Share | list[Share] = 0.5
    capacity_mah: PositiveFloat | list[PositiveFloat] | None = None
    resistance_mohm: PositiveFloat | list[PositiveFloat] | None = None
    temp_c: float = Field(default=25, ge=-100, le=250)
    tap_ohm: NonNegativeFloat = 0.05
    holder_ohm: NonNegativeFloat = 0
    resistor_percent: float = Field(default=0, ge=0, le=5)
    seed: int = 0


class Step(Section):
    load_a: Amount | None = None
    inrush_a: Amount = 0
    inrush_ms: Amount = 0
    charger_a: Amount | None = None
    charger_v: Amount | None = None
    cell: int = 1
    cell_v: Amount | None = None
    temp_c: float | None = None
    temp2_c: float | None = None
    break_taps: list[int] = []
    skew_v: float | None = None
    mend_taps: bool = False
    ntc: Annotated[Literal["ok", "open", "shorted"], Lower] | None = None
    front_end: Annotated[Literal["ok", "dead", "zeros", "ones", "frozen"], Lower] | None = None
    lock_open: bool | None = None
    reset: bool = False
    hang: bool = False
    until: Annotated[str, Lower] | None = None
    for_s: Amount = 0


class ScenarioFile(Section):
    title: str = ""
    part: str | None = None
    board: str | None = None
    settings: dict[str, Any] = {}
    pack: PackSection = PackSection()
    step: list[Step] = Field(min_length=1)


def bundled_names() -> list[str]:
    return sorted(path.stem for path in SCENARIOS.glob("*.toml"))


def fit_for_simulation(choice: Choice, board: str | None, mcu: str | None = None) -> Fit:
    """Without a board, the Pico one that suits the part."""
    choice = choice.over(Choice(DEFAULT_PART))
    default = "pico-16s" if "locked_delay_ms" in choice.resolve().settings else "pico-4s"
    return fit_part(load_board(board or default, mcu), choice)


class Scenario:
    def __init__(self, name: str) -> None:
        path = Path(name)
        if name in bundled_names():
            path = SCENARIOS / f"{name}.toml"
        elif not path.exists() and not path.suffix:
            raise UserError(
                f"unknown scenario {name!r}; did you mean {nearest(name, bundled_names())}?"
            )
        self._file = Toml(path)
        self._file.check_version(SCENARIO_FORMAT_VERSION)
        self.content = validated(ScenarioFile, self._file.data, self._file)
        self.title = self.content.title or path.stem

    def fit(self, choice: Choice, board: str | None = None, mcu: str | None = None) -> Fit:
        own = choice_in(self._file, self.content.part, self.content.settings)
        own_board = self.content.board
        if own_board and own_board.lower().endswith(".toml"):
            own_board = str(self._file.path.parent / own_board)
        return fit_for_simulation(choice.over(own), board or own_board, mcu)

    def _steps(self, fit: Fit) -> Iterator[tuple[int, Step]]:
        """Without those that name a setting which the part lacks."""
        lacking = every_setting() - fit.chip.settings.keys()
        for number, step in enumerate(self.content.step, 1):
            texts = (value for _, value in step if isinstance(value, str))
            if not any(re.split("[ *]", text)[-1] in lacking for text in texts):
                yield number, step

    def build(self, fit: Fit, **options: Any) -> Simulator:
        """Also tries every step on a spare pack, so that a mistake shows before the run."""
        pack = self.content.pack.model_dump()
        pack["cell_capacity_mah"] = pack.pop("capacity_mah")
        number = 0
        try:
            spare = Simulator(fit, **pack)
            for number, step in self._steps(fit):  # noqa: B007
                _apply(step, spare, fit)
                if _amount(step.for_s, "s", fit) > _MAX_STEP_S:
                    raise ValueError("for_s is more than the limit of a week")
        except ValueError as error:
            place = self._file.place(*["step"] * number or ["pack"])
            raise UserError(f"{place}: {error}") from None
        return Simulator(fit, **options, **pack)

    def play(self, simulator: Simulator, fit: Fit) -> Iterator[None]:
        """Yields now and then, so that the caller can print or keep to real time."""
        for _, step in self._steps(fit):
            _apply(step, simulator, fit)
            end_s = simulator.time_s + _amount(step.for_s, "s", fit)
            until = (lambda fault=step.until: fault in simulator.faults) if step.until else None
            while (left_s := end_s - simulator.time_s) >= 1e-6:
                reached = simulator.advance(min(left_s, _SLICE_S), until)
                yield
                if reached:
                    break


def _amount(amount: float | str, unit: str, fit: Fit) -> float:
    if not isinstance(amount, str):
        return amount
    match = re.fullmatch(r"(?:(\d+(?:\.\d+)?) *[x*] *)?([a-z_0-9]+)", amount)
    if not match:
        raise ValueError(f'{amount!r} is neither a number nor like "1.2 x overcurrent_1_mv"')
    settings = fit.chip.settings
    name = match[2]
    if name not in settings:
        raise ValueError(f"there is no setting {name!r}; did you mean {nearest(name, settings)}?")
    scales = {
        "mv a": 1 / settings["shunt_mohm"],
        "mv v": 1e-3,
        "ms s": 1e-3,
        "ms ms": 1,
        "us ms": 1e-3,
    }
    conversion = f"{name.rsplit('_', 1)[-1]} {unit}"
    if conversion not in scales:
        raise ValueError(f"{name} cannot give a value in {unit}")
    return float(float(match[1] or 1) * abs(settings[name]) * scales[conversion])


def _apply(step: Step, simulator: Simulator, fit: Fit) -> None:
    for key, needs in (
        ("inrush_a", "inrush_ms"),
        ("inrush_ms", "inrush_a"),
        ("inrush_a", "load_a"),
        ("charger_v", "charger_a"),
        ("cell", "cell_v"),
        ("skew_v", "break_taps"),
        ("until", "for_s"),
    ):
        if key in step.model_fields_set and needs not in step.model_fields_set:
            raise ValueError(f"{key} needs {needs} in the same step")
    if step.until and step.until not in NAMES:
        raise ValueError(f"until: unknown fault; did you mean {nearest(step.until, NAMES)}?")
    if step.cell_v is not None:
        if (cell_v := _amount(step.cell_v, "v", fit)) > 6:
            raise ValueError(f"cell_v is {cell_v:g}; it is in volts, up to 6")
        simulator.set_cell(step.cell, cell_v)
    if step.charger_a is not None:
        if (volts := _amount(step.charger_v or 0, "v", fit)) > 6:
            raise ValueError(f"charger_v is {volts:g}; it is in volts per cell, up to 6")
        simulator.plug_charger(_amount(step.charger_a, "a", fit), volts)
    if step.load_a is not None:
        inrush = _amount(step.inrush_a, "a", fit), _amount(step.inrush_ms, "ms", fit)
        simulator.plug_load(_amount(step.load_a, "a", fit), *inrush)
    for second_ntc, celsius in (False, step.temp_c), (True, step.temp2_c):
        if celsius is not None:
            simulator.set_temperature(celsius, second_ntc)
    if step.mend_taps:
        simulator.mend_wires()
    for tap in step.break_taps:
        simulator.break_wire(tap, step.skew_v)
    if step.ntc:
        simulator.set_ntc(step.ntc)
    if step.front_end:
        simulator.set_front_end(step.front_end)
    if step.lock_open is not None:
        simulator.set_lock(step.lock_open)
    if step.reset:
        simulator.reset()
    if step.hang:
        simulator.hang()
