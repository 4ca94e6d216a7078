"""One part, tuned by its settings and ready to step."""

from .chips import resolve
from .chips.loader import load
from .core import kernel
from .core.averaging import average, make_window
from .core.faults import CO_ON, DO_ON, cell_numbers, fault_names
from .core.kernel import BLEEDING, FIRST_CELL_MV, SIGNAL_LIMIT, STATE, UNKNOWN, step

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Any

    from .chips import Value

_UNCHANGED = SIGNAL_LIMIT + 1
_UNCHANGED_CELLS = (_UNCHANGED,)
_WHOLE_NUMBERS = (int, bool)  # in MicroPython a bool is not an int


def _whole(value: "Any", name: str) -> int:
    if not isinstance(value, _WHOLE_NUMBERS) and hasattr(value, "item"):
        value = value.item()  # one of numpy's
    if not isinstance(value, _WHOLE_NUMBERS):
        raise ValueError(f"{name} must be a whole number, not {value!r}")
    return value


class Protector:
    """`Protector("CM1341-DAT", c_tec_nf=47)`: give it readings, step it, and read its outputs."""

    def __init__(self, part: str, **settings: "Value") -> None:
        chip = resolve(part, settings)
        self.part = chip.part
        self.settings = chip.settings
        self._table = load(chip)
        self._readings = kernel.blank_readings(chip.settings["cells"])
        self._window = make_window(chip.settings.get("current_averaging_ms", 0))

    def update(
        self,
        *,
        cell_mv: "Sequence[int | None] | None" = _UNCHANGED_CELLS,
        shunt_uv: int | None = _UNCHANGED,
        vm_mv: int | None = _UNCHANGED,
        ld_mv: int | None = _UNCHANGED,
        char_mv: int | None = _UNCHANGED,
        temp_mc: int | None = _UNCHANGED,
        temp2_mc: int | None = _UNCHANGED,
        lock_open: int | None = _UNCHANGED,
        guard_tripped: bool | None = None,
    ) -> None:
        """Store readings for the next step. One left out keeps its value; None is a failed one."""
        if cell_mv is not _UNCHANGED_CELLS:
            self._store_cells(cell_mv)
        self._store(kernel.SHUNT_UV, shunt_uv, "shunt_uv")
        self._store(kernel.VM_MV, vm_mv, "vm_mv")
        self._store(kernel.LD_MV, ld_mv, "ld_mv")
        self._store(kernel.CHAR_MV, char_mv, "char_mv")
        self._store(kernel.TEMP_MC, temp_mc, "temp_mc")
        self._store(kernel.TEMP2_MC, temp2_mc, "temp2_mc")
        self._store(kernel.LOCK_OPEN, lock_open, "lock_open")
        if guard_tripped is not None:
            guard = kernel.GUARD_TRIPPED if guard_tripped else kernel.GUARD_ARMED
            self._readings[kernel.GUARD] = guard

    def _store_cells(self, cell_mv: "Sequence[int | None] | None") -> None:
        cells = len(self._readings) - FIRST_CELL_MV
        self._readings[FIRST_CELL_MV] = UNKNOWN
        if cell_mv is None:
            return
        try:
            given = len(cell_mv)
        except TypeError:
            raise ValueError(f"cell_mv must be a list of readings, not {cell_mv!r}") from None
        if given != cells:
            raise ValueError(f"cell_mv has {given} cells, but this part has {cells}")
        for cell in range(cells):
            self._store(FIRST_CELL_MV + cell, cell_mv[cell], "cell_mv")

    def _store(self, signal: int, value: int | None, name: str) -> None:
        if value is _UNCHANGED:
            return
        # Unknown first, so that a caller who swallows the error gets no stale reading.
        self._readings[signal] = UNKNOWN
        if value is None:
            return
        value = _whole(value, name)
        if not -SIGNAL_LIMIT < value < SIGNAL_LIMIT:
            raise ValueError(f"{name} must be a whole number within +/-2**28, not {value!r}")
        self._readings[signal] = value

    def step(self, now_us: int) -> None:
        """Decide. Call it every millisecond, with a clock that may wrap as `ticks_us` does."""
        if type(now_us) is not int:  # which spares the usual step a call
            now_us = _whole(now_us, "now_us")
        if self._window:
            average(self._window, self._readings, now_us)
        step(self._table, self._readings, now_us)

    @property
    def co(self) -> bool:
        """Whether the charge FET may conduct."""
        return bool(self._readings[STATE] & CO_ON)

    @property
    def do(self) -> bool:
        """Whether the discharge FET may conduct."""
        return bool(self._readings[STATE] & DO_ON)

    @property
    def balance(self) -> tuple[int, ...]:
        """The cells to bleed now, counted from 1 at the negative end. Allocates."""
        return cell_numbers(self._readings[BLEEDING])

    @property
    def faults(self) -> tuple[str, ...]:
        """The names of the latched faults. Allocates."""
        return fault_names(self._readings[STATE])
