"""State of charge: counts coulombs, from a start and with corrections taken from rest voltage."""

from ..chemistry import CURVES, chemistry_of
from ..compat import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..interfaces import Settings

_MAS_PER_MAH = const(3600)
# The flatter the curve, the longer a cell must rest before its voltage says anything.
_STEEP_MV_PER_PERCENT = const(30)
_STEEP_REST_MS = const(60_000)
_SLOPED_MV_PER_PERCENT = const(4)
_SLOPED_REST_MS = const(1_200_000)
# A cell at rest sinks no faster. Its reading does, between a tap coming loose and being found.
_MS_PER_SUNK_MV = const(100)
_REFUTING_MV = const(250)  # more than an uncalibrated board and a trickle can add


def milliamps(shunt_uv: int, shunt_mohm: float) -> int:
    """Positive is charge."""
    return round(-shunt_uv / shunt_mohm)


class Gauge:
    def __init__(self, settings: "Settings") -> None:
        self._curve = CURVES[chemistry_of(settings["chemistry"], settings["overcharge_mv"])]
        self.capacity_mah: int = settings["capacity_mah"]
        self.full_mas = self.capacity_mah * _MAS_PER_MAH
        self.charge_mas: int | None = None
        self._remainder_mams = self._rest_ms = self._rest_mv = 0

    @property
    def permille(self) -> int | None:
        if self.charge_mas is None:
            return None
        return int(self.charge_mas / self.full_mas * 1000 + 0.5)

    def set_permille(self, permille: int) -> None:
        self.charge_mas, self._rest_ms = permille * self.full_mas // 1000, 0

    def update(self, elapsed_ms: int, charge_ma: int, lowest_mv: int | None) -> None:
        """`lowest_mv` is None while the cells' readings are in doubt."""
        if lowest_mv is not None:
            self._rest_mv = max(lowest_mv, self._rest_mv - 1 - elapsed_ms // _MS_PER_SUNK_MV)
        if self.charge_mas is None:
            self.set_permille(self.permille_at(self._rest_mv))
            return
        gained_mas, self._remainder_mams = divmod(
            self._remainder_mams + charge_ma * elapsed_ms, 1000
        )
        self.charge_mas = max(0, min(self.charge_mas + gained_mas, self.full_mas))
        resting = lowest_mv is not None and abs(charge_ma) <= self.capacity_mah // 20
        self._rest_ms = min(self._rest_ms + elapsed_ms, _SLOPED_REST_MS) if resting else 0
        if self._rest_ms >= _STEEP_REST_MS and self._is_voltage_telling():
            self.correct(self._rest_mv)

    def correct(self, rest_mv: int) -> None:
        self.charge_mas = self.permille_at(rest_mv) * self.full_mas // 1000

    def _is_voltage_telling(self) -> bool:
        _, span, _, rise_mv = self._segment(self._rest_mv)
        mv_per_percent = rise_mv * 10 // span
        if self._rest_ms < _SLOPED_REST_MS:
            return mv_per_percent >= _STEEP_MV_PER_PERCENT
        # Even a flat voltage refutes the empty figure that a half-loose tap leaves behind.
        is_far_too_low = (self.permille or 0) < self.permille_at(self._rest_mv - _REFUTING_MV)
        return mv_per_percent >= _SLOPED_MV_PER_PERCENT or is_far_too_low

    def permille_at(self, rest_mv: int) -> int:
        low, span, low_mv, rise_mv = self._segment(rest_mv)
        return max(0, min(low + (rest_mv - low_mv) * span // rise_mv, 1000))

    def _segment(self, cell_mv: int) -> tuple[int, int, int, int]:
        """Of the curve: where it starts and how far it goes, in charge and then in voltage."""
        curve, upper = self._curve, 1
        while upper < len(curve) - 1 and cell_mv >= curve[upper][1]:
            upper += 1
        (low, low_mv), (high, high_mv) = curve[upper - 1], curve[upper]
        return low, high - low, low_mv, high_mv - low_mv
