"""What the user's program is given. docs/api.md describes it."""

import asyncio

from ..core import kernel
from ..core.faults import CO_ON, DO_ON, board_fault_names, cell_numbers
from ..core.kernel import NO_READING, NTC_OPEN
from ..protection.link import FETS
from ..waiting import sleep_ms
from .events import is_log_file
from .gauge import milliamps
from .journal import number_of

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..interfaces import Files
    from ..protection.link import Link, Snapshot
    from .charge import Charge
    from .scribe import Scribe

_OUR_NAMES = """boot.py main.py settings.dat rules.dat calibration.dat calibration.bak latched.dat
softbms.lst softbms.tmp lib/softbms""".split()
_OUR_MODULES = """safe_pins softbms softbms_check softbms_pak array asyncio binascii esp32 gc io
json machine math micropython os rp2 select struct sys time uctypes vfs""".split()
_WAITER_MS = 10  # time for a task to take a change and wait again, even through `wait_for`


def why_reserved(path: str) -> str:
    """Empty for a file that an app may write."""
    if path in _OUR_NAMES or is_log_file(path) or number_of("charge", path) > 0:
        return "is softbms's own file"
    parts = (path[len("lib/") :] if path.startswith("lib/") else path).split("/")
    for module in _OUR_MODULES:
        # An import takes any folder for a package.
        is_package = len(parts) > 1 and parts[0] == module
        if is_package or parts[0] in (module + ".py", module + ".mpy"):
            return f"would hide or change the module {module}, which softbms needs"
    return ""


def _bit_of(fet: str) -> int:
    if fet not in FETS:
        raise ValueError(f'the FET is "co" or "do", not {fet!r}')
    return FETS[fet]


class Change:
    def __init__(self, then: "Snapshot") -> None:
        self.co, self.do, self.faults = then.co, then.do, board_fault_names(then.faults)
        self.uptime_ms = then.uptime_ms

    def __repr__(self) -> str:
        return f"Change(co={self.co}, do={self.do}, faults={self.faults})"


class Changes:
    """Hands each change to whoever is waiting for one."""

    def __init__(self) -> None:
        self._arrived = asyncio.Event()
        self._latest: Snapshot | None = None

    def begin(self, now: "Snapshot") -> None:
        """Changes before this are old news."""
        self._latest = now

    async def announce(self, change: "Snapshot") -> None:
        if self._latest and change.uptime_ms >= self._latest.uptime_ms:
            self._latest = change
            self._arrived.set()
            self._arrived.clear()
            await sleep_ms(_WAITER_MS)

    async def announce_fets(self, link: "Link") -> None:
        """A hold or a body diode switches a FET with no change of faults, which is not queued."""
        if self._latest and link.fets != self._latest.fets:
            now = link.snapshot()
            if now.faults == self._latest.faults:
                await self.announce(now)

    async def next(self) -> Change:
        await self._arrived.wait()
        assert self._latest
        return Change(self._latest)


class Bms:
    def __init__(
        self,
        link: "Link",
        changes: Changes,
        files: "Files",
        scribe: "Scribe",
        charge: "Charge | None",
        shunt_mohm: float,
    ) -> None:
        self._link, self._changes, self._files, self._scribe = link, changes, files, scribe
        self._charge, self._shunt_mohm = charge, shunt_mohm

    @property
    def cell_mv(self) -> tuple[int, ...] | None:
        now = self._link.snapshot()
        return None if now.state & NO_READING else tuple(now.cell_mv)

    @property
    def current_ma(self) -> int | None:
        shunt_uv = self._reading(kernel.MEAN_UV)
        return None if shunt_uv is None else milliamps(shunt_uv, self._shunt_mohm)

    @property
    def temp_mc(self) -> int | None:
        return self._temperature(kernel.TEMP_MC)

    @property
    def temp2_mc(self) -> int | None:
        return self._temperature(kernel.TEMP2_MC)

    @property
    def charge_percent(self) -> float | None:
        permille = self._charge.gauge.permille if self._charge else None
        return None if permille is None else permille / 10

    @property
    def co(self) -> bool:
        return bool(self._link.fets & CO_ON)

    @property
    def do(self) -> bool:
        return bool(self._link.fets & DO_ON)

    @property
    def held(self) -> tuple[str, ...]:
        return self._link.held_names

    @property
    def faults(self) -> tuple[str, ...]:
        return board_fault_names(self._link.snapshot().faults)

    @property
    def balance(self) -> tuple[int, ...]:
        return cell_numbers(self._link.snapshot().readings[kernel.BALANCE_WANTED])

    @property
    def uptime_ms(self) -> int:
        return self._link.uptime_ms

    async def changed(self) -> Change:
        return await self._changes.next()

    def hold_off(self, fet: str) -> None:
        self._link.held |= _bit_of(fet)

    def release(self, fet: str) -> None:
        self._link.held &= ~_bit_of(fet)

    def set_charge_percent(self, percent: float) -> None:
        if not self._charge:
            raise ValueError("the gauge needs the setting capacity_mah")
        self._charge.set_percent(percent)

    async def write_file(self, name: str, data: str | bytes, append: bool = False) -> None:
        parts = [part for part in name.split("/") if part not in ("", ".")]
        path = "/".join(parts)
        if not parts or ".." in parts:
            raise ValueError(f"{name!r} is no name for a file")
        if reason := why_reserved(path):
            raise ValueError(f"{name} {reason}; choose another name")
        content = data.encode() if isinstance(data, str) else bytes(memoryview(data))
        await self._scribe.when_idle(lambda: self._files.write(path, content, append))

    def _reading(self, signal: int) -> int | None:
        now = self._link.snapshot()
        return None if now.state & NO_READING else now.readings[signal]

    def _temperature(self, signal: int) -> int | None:
        temp_mc = self._reading(signal)
        return None if temp_mc is None or temp_mc <= NTC_OPEN else temp_mc
