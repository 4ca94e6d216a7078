"""Chooses the columns that a part needs and their units, and says what it assumed."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from statistics import median
from typing import NoReturn

from softbms.chips import Chip
from softbms.chips.spelling import nearest

from ..errors import UserError
from .headers import CHOSEN, EXACT, LAST_RESORT, UNITS, Column, exactly, recognise
from .sheet import Sheet

_MAX_CELL_V = 5.5


@dataclass
class Hints:
    """What the user's flags settle."""

    columns: list[str] = field(default_factory=list)  # each NAME=HEADER
    positive: str | None = None
    dates: str | None = None
    decimal: str | None = None
    hold_gaps: bool = False

    def chosen(self) -> dict[str, str]:
        names = {}
        for assignment in self.columns:
            name, equals, header = assignment.partition("=")
            if not equals or name != "ignore" and not exactly(0, header, name, CHOSEN):
                raise UserError(
                    f"--column {assignment}: write it as NAME=HEADER, where NAME is ignore or a "
                    "quantity and its unit, such as time_ms, cell1_v, current_ma or temp_f"
                )
            names[header.strip().lower()] = name
        return names

    def recognise_all(self, header: list[str]) -> list[Column]:
        chosen = self.chosen()
        columns = (
            exactly(index, text, chosen[text.strip().lower()], CHOSEN)
            if text.strip().lower() in chosen
            else recognise(index, text[:200])
            for index, text in enumerate(header)
        )
        return [column for column in columns if column]

    def header_score(self, fields: list[str]) -> int:
        if not any(text.strip()[:1].isalpha() for text in fields):
            return 0
        return len({column.name for column in self.recognise_all(fields[:2048])})


def _pins(chip: Chip) -> set[str]:
    settings = chip.settings
    pins = {"time", "date", "cell", "voltage", "total"}
    if "overcurrent_1_mv" in settings:
        pins |= {"shunt", "current", "vm"}
    if "locked_delay_ms" in settings:
        pins |= {"ld", "char", "lock"}
    if settings.get("temperature_protection"):
        pins |= {"temp", "ntc"} | ({"temp2", "ntc2"} if "second_ntc_hot_c" in settings else set())
    return pins


class Layout:
    def __init__(self, sheet: Sheet, chip: Chip, hints: Hints, note: Callable[[str], None]) -> None:
        self._sheet, self._note = sheet, note
        self.pins = _pins(chip)
        headers = [text.lower() for text in sheet.header]
        for header in hints.chosen().keys() - set(headers):
            self._fail(
                f"no column is headed {header!r}; did you mean {nearest(header, headers)!r}?"
            )
        self._found = [c for c in hints.recognise_all(sheet.header) if c.role in self.pins]
        self.decimal_comma = self._has_decimal_comma(hints.decimal)

        self.date = self._best("date")
        self.time = self._time()
        self.unused_cells: list[Column] = []
        self.cells = self._cells(chip)
        totals = [c for c in self._found if c.role in ("total", "voltage") and c not in self.cells]
        self.total = totals[0] if totals else None
        self.inputs = {
            role: column
            for role in (
                "shunt",
                "current",
                "vm",
                "ld",
                "char",
                "ntc",
                "temp",
                "ntc2",
                "temp2",
                "lock",
            )
            if (column := self._best(role))
        }
        for direct, indirect in ("shunt", "current"), ("ntc", "temp"), ("ntc2", "temp2"):
            if direct in self.inputs and indirect in self.inputs:
                chosen = self.inputs[indirect].rank > self.inputs[direct].rank
                del self.inputs[direct if chosen else indirect]
        for column in self.inputs.values():
            self._settle_unit(column)
        self._check_sign(hints.positive)
        self._describe()

    def _fail(self, message: str) -> NoReturn:
        self._sheet.fail(self._sheet.header_line, message)

    def _numbers(self, column: Column) -> list[float]:
        texts = (
            text.replace(",", "." * self.decimal_comma)
            for text in self._sheet.samples(column.index)
        )
        return [
            float(t) for t in texts if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", t)
        ]

    def _has_decimal_comma(self, hint: str | None) -> bool:
        if hint:
            return hint == "comma"
        texts = [text for c in self._found for text in self._sheet.samples(c.index)]
        commas = [text for text in texts if re.fullmatch(r"[-+]?\d*,\d+([eE][-+]?\d+)?", text)]
        if commas and (
            any(re.fullmatch(r"[-+]?\d*\.\d+", text) for text in texts)
            or all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", text) for text in commas)
            and any(c.unit not in ("s", "v", "a", "c", "open") for c in self._found)
        ):
            self._fail(
                f"the comma in {commas[0]} could mark a fraction or thousands; add --decimal comma "
                "for a fraction, or --decimal point"
            )
        return bool(commas)

    def _best(self, role: str) -> Column | None:
        columns = [c for c in self._found if c.role == role]
        columns = [c for c in columns if c.rank >= EXACT or self._sheet.samples(c.index)]
        if not columns:
            return None
        best = [c for c in columns if c.rank == max(c.rank for c in columns)]
        if len(best) > 1:
            names = " and ".join(repr(c.header) for c in best)
            if role != "temp" or best[0].rank >= EXACT:
                self._fail(f"{names} could each be the {role}; keep one, as in {best[0].flag()}")
            self._note(f"{names} are temperatures; using the first ({best[1].flag()} changes it)")
        return best[0]

    def _time(self) -> Column:
        column = self._best("time")
        if column is None:
            column, self.date = self.date, None
            if column is None:
                self._fail('no time column; head one time_s, or add --column "time_s=HEADER"')
            column.role, column.rank = "time", LAST_RESORT
        texts, numbers = self._sheet.samples(column.index), self._numbers(column)
        self.stamped = bool(texts) and ":" in texts[0]
        if not self.stamped or not re.fullmatch(r"[\d:.,]+( ?[AP]M)?", texts[0], re.I):
            self.date = None
        if not self.stamped and not column.unit:
            first = numbers[0] if numbers else 0
            if 20_000 < first < 80_000 and 0 < numbers[-1] - first < len(numbers) / 500:
                self._fail(
                    f"{column.header!r} could be a spreadsheet's days or seconds; add "
                    f"{column.flag('day')} or {column.flag('s')}"
                )
            since_1970 = (("ns", 1e17), ("us", 1e14), ("ms", 1e11))
            self._assume(column, next((unit for unit, least in since_1970 if first > least), "s"))
        return column

    def _assume(self, column: Column, unit: str) -> None:
        column.unit = unit
        other = next(name for name in UNITS[column.role] if name != unit)
        self._note(
            f"{column.header!r} names no unit; taking {unit} ({column.flag(other)} changes it)"
        )

    def _cells(self, chip: Chip) -> list[Column]:
        count = chip.settings["cells"]
        cells = sorted((c for c in self._found if c.role == "cell"), key=lambda c: c.cell)
        chosen = {c.cell for c in cells if c.rank == CHOSEN}
        cells = [c for c in cells if c.rank == CHOSEN or c.cell not in chosen]
        while cells and len(cells) != count and len(cells) > 1:
            last = cells[-1]
            if any(self._numbers(last)) or len(cells) < count and self._sheet.samples(last.index):
                break
            self.unused_cells.insert(0, cells.pop())
        if not cells:
            only = self._best("voltage")
            if only is None:
                self._fail(
                    "no cell voltage column (a total, highest or lowest is not a cell); head them "
                    'cell1_v, cell2_v, ..., or add --column "cell1_v=HEADER"'
                )
            only.role, only.cell = "cell", 1
            cells = [only]
        for expected, column in enumerate(cells, min(cells[0].cell, 1)):
            if column.cell > expected:
                self._fail(f"there is a column for cell {column.cell} but none for cell {expected}")
            if column.cell < expected:
                self._fail(f"two columns are cell {column.cell}; choose with {column.flag()}")
        self._settle_cell_units(cells)
        if len(cells) == 1 and count > 1:
            self._note(f"the one cell in {cells[0].header!r} stands in for all {count}")
        elif len(cells) != count:
            remedy = f"add --set cells={len(cells)}" if len(cells) <= 16 else "the limit is 16"
            self._fail(f"the log has {len(cells)} cells, but the {chip.part} has {count}; {remedy}")
        return cells

    def _settle_cell_units(self, cells: list[Column]) -> None:
        def typical(columns: list[Column]) -> float:
            return median([n for c in columns for n in self._numbers(c) if n] or [0])

        unitless = [column for column in cells if not column.unit]
        if unitless:
            unit = "mv" if typical(unitless) > 100 else "v"
            self._note(f"the cell voltages name no unit; from their size they are in {unit}")
            for column in unitless:
                column.unit = unit
        for column in cells:
            value = typical([column])
            if column.unit == "mv" and 1 < value < _MAX_CELL_V and column.rank != CHOSEN:
                self._fail(f"{column.header!r} holds {value:g}; if volts, add {column.flag('v')}")
        volts = typical(cells[:1]) * UNITS["cell"][cells[0].unit or "v"][0] / 1000
        if len(cells) == 1 and _MAX_CELL_V < volts < 1000:
            self._fail(
                f"{cells[0].header!r} is about {volts:g} V, so it is a pack's total; protection "
                "needs each cell's own voltage"
            )

    def _settle_unit(self, column: Column) -> None:
        if column.role == "lock":
            if not column.unit:
                self._fail(f"does 1 in {column.header!r} mean open? If so, add {column.flag()}")
        elif not column.unit:
            largest = max(map(abs, self._numbers(column)), default=0)
            unit, other = list(UNITS[column.role])[:2]
            if column.role == "shunt" or largest > (400 if column.role == "current" else 120):
                self._fail(
                    f"{column.header!r} names no unit, and reaches {largest:g}; add "
                    f"{column.flag(unit)}, {column.flag(other)} or the like"
                )
            self._assume(column, unit)

    def _check_sign(self, positive: str | None) -> None:
        current = self.inputs.get("current")
        if current and not positive and current.rank < EXACT:
            if re.search("discharg|load", current.header, re.I):
                self._fail(
                    f"the sign of {current.header!r} is unclear; add --positive discharge or "
                    "--positive charge"
                )
            self._note("taking positive current as charge (--positive discharge changes it)")

    def _describe(self) -> None:
        used = [*filter(None, [self.date]), self.time, *self.cells, *self.inputs.values()]
        guessed = [f"{c.name} = {c.header!r}" for c in used if c.rank < EXACT]
        if guessed:
            self._note("reading " + ", ".join(guessed))
        if self.stamped:
            self._note(f"{self.time.header!r} holds stamps; times are seconds from the first")
        indexes = {column.index for column in used}
        ignored = [repr(h) for i, h in enumerate(self._sheet.header) if h and i not in indexes]
        if ignored:
            more = f" and {len(ignored) - 12} more" if len(ignored) > 12 else ""
            self._note("not using " + ", ".join(ignored[:12]) + more)
