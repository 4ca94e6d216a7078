"""Feeds the gauge, and keeps it: in a register for a reset, and in flash for a loss of power."""

import struct
from binascii import crc32

from ..compat import const
from ..core.faults import CELLS_IN_DOUBT, OPEN_WIRE, OVERCHARGE, SLEEP
from ..core.kernel import HIGHEST_MV, LOWEST_MV, MEAN_UV, NO_READING, NOTES
from ..waiting import next_beat, sleep_ms
from .gauge import Gauge, milliamps
from .journal import CHARGE_BYTES, slots_in

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..interfaces import Port, Settings
    from ..protection.link import Link, Snapshot
    from .journal import Journal

VERSION = const(1)
_RECORD = "<HHH"  # the version, tenths of a percent, and the lowest cell; half a CRC-32 follows
_UNKNOWN_PERMILLE = const(0xFFFF)

_PERIOD_MS = const(100)
_FIRST_PERIOD_MS = const(10)
_LONGEST_STEP_MS = const(10_000)  # of a longer gap, the current is anyone's guess
_STEPS_PER_KEEP = const(10)
_KEPT_SLOT = const(1)
_KEPT_STEPS = const(1_000_000)
_SAVE_EVERY_PERMILLE = const(50)
_SAVE_AT_REST_PERMILLE = const(10)
_REST_MS = const(5000)
_BELIEVABLE_MV = const(100)
_SKEWED_MV = const(500)


def _sealed(body: bytes) -> bytes:
    return body + struct.pack("<H", crc32(body) & 0xFFFF)


def _lowest_mv(now: "Snapshot") -> int | None:
    """None if a tap may be loose."""
    is_in_doubt = now.state & (NO_READING | OPEN_WIRE) or now.readings[NOTES] & CELLS_IN_DOUBT
    lowest_mv = now.readings[LOWEST_MV]
    is_skewed = now.state & OVERCHARGE and now.readings[HIGHEST_MV] - lowest_mv > _SKEWED_MV
    return None if is_in_doubt or is_skewed else lowest_mv


class Charge:
    def __init__(
        self,
        port: "Port",
        link: "Link",
        journal: "Journal | None",
        settings: "Settings",
        resolution_uv: int,
    ) -> None:
        self._port, self._link, self.journal = port, link, journal
        self._shunt_mohm, self._resolution_uv = settings["shunt_mohm"], resolution_uv
        self.gauge = Gauge(settings)
        self._saved_permille = 0
        self._was_set = False

    def set_percent(self, percent: float) -> None:
        if not 0 <= percent <= 100:
            raise ValueError(f"the charge is from 0 to 100 percent, not {percent}")
        self.gauge.set_permille(round(percent * 10))
        self._was_set = True
        self._keep()

    async def run(self) -> None:
        link, gauge = self._link, self.gauge
        if gauge.charge_mas is None:
            rest_mv = await self._first_rest_mv()
            if gauge.charge_mas is None:  # unless it was set meanwhile
                self._restore(rest_mv)
        last_ms = link.uptime_ms
        while True:
            self._keep()
            for _ in range(_STEPS_PER_KEEP):
                await next_beat(link.uptime_ms, _PERIOD_MS)
                now = link.snapshot()
                elapsed_ms, last_ms = now.uptime_ms - last_ms, now.uptime_ms
                if not now.state & NO_READING:
                    self._count(max(0, min(elapsed_ms, _LONGEST_STEP_MS)), now)

    async def _first_rest_mv(self) -> int:
        """From before the FETs were on, or else from when a loose tap has been mended."""
        link = self._link
        while link.state & NO_READING:
            await sleep_ms(_FIRST_PERIOD_MS)
        is_figure_kept = self._port.kept(_KEPT_SLOT) != 0
        if is_figure_kept or _lowest_mv(link.snapshot()) is not None:
            return link.rest_mv
        while (lowest_mv := _lowest_mv(link.snapshot())) is None:
            await sleep_ms(_PERIOD_MS)
        return lowest_mv

    def _count(self, elapsed_ms: int, now: "Snapshot") -> None:
        shunt_uv = now.readings[MEAN_UV]
        # Or an error in the zero would empty a pack on its shelf.
        is_counted = abs(shunt_uv) > self._resolution_uv
        charge_ma = milliamps(shunt_uv, self._shunt_mohm) if is_counted else 0
        gauge, lowest_mv = self.gauge, _lowest_mv(now)
        gauge.update(elapsed_ms, charge_ma, lowest_mv)
        if now.state & SLEEP and lowest_mv is not None:
            # It is empty, and the power will be gone before it has had a minute's rest.
            gauge.correct(lowest_mv)

    def is_due(self, now: "Snapshot", rest_ms: int, is_last_chance: bool) -> bool:
        permille = self.gauge.permille
        is_at_rest = rest_ms >= _REST_MS or is_last_chance
        step = _SAVE_AT_REST_PERMILLE if is_at_rest else _SAVE_EVERY_PERMILLE
        if permille is None or self._was_set:
            return self._was_set
        return abs(permille - self._saved_permille) >= step

    def save_one(self, may_erase: bool) -> bool:
        journal, permille = self.journal, self.gauge.permille
        if not journal or permille is None:
            return False
        # The last slot says that what follows was not kept, so that no stale figure is believed.
        is_last = not may_erase and journal.free_slots == 1
        lowest_mv = min(self._link.snapshot().cell_mv) & 0xFFFF
        body = struct.pack(_RECORD, VERSION, _UNKNOWN_PERMILLE if is_last else permille, lowest_mv)
        if not journal.append(_sealed(body), may_erase) or is_last:
            return False
        self._saved_permille, self._was_set = permille, False
        return True

    def _keep(self) -> None:
        share = (self.gauge.charge_mas or 0) * _KEPT_STEPS // self.gauge.full_mas
        self._port.keep(_KEPT_SLOT, share + 1)

    def _restore(self, rest_mv: int) -> None:
        gauge, kept = self.gauge, self._port.kept(_KEPT_SLOT)
        gauge.set_permille(gauge.permille_at(rest_mv))
        self._saved_permille = gauge.permille_at(rest_mv)
        saved = self._last_saved()
        if saved:
            self._saved_permille, saved_mv = saved
            # The cells may have been charged or changed while the board had no power.
            least, most = (gauge.permille_at(rest_mv + side * _BELIEVABLE_MV) for side in (-1, 1))
            if abs(rest_mv - saved_mv) <= _BELIEVABLE_MV // 2 or least <= saved[0] <= most:
                gauge.set_permille(saved[0])
        if 0 < kept <= _KEPT_STEPS + 1:
            gauge.charge_mas = (kept - 1) * gauge.full_mas // _KEPT_STEPS

    def _last_saved(self) -> tuple[int, int] | None:
        for name in reversed(self.journal.names() if self.journal else []):
            last = None
            for record in slots_in(self._port.files.read(name), CHARGE_BYTES):
                if record == _sealed(record[:-2]) and len(record) == CHARGE_BYTES:
                    last = record
            if last:
                version, permille, lowest_mv = struct.unpack_from(_RECORD, last)
                return (permille, lowest_mv) if version == VERSION and permille <= 1000 else None
        return None
