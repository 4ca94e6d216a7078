"""A part's rules as a board runs them: with its noise, its latency, and checks on itself."""

from ..chemistry import chemistry_of
from ..chips import resolve
from ..chips.behaviour import TICK_US, Behaviour
from ..chips.limits import load_gone_mv
from ..chips.loader import table_of
from ..compat import const
from ..core import faults as f
from ..core import kernel as k
from ..core.kernel import HIGHEST_MV, LOWEST_MV, NOTES, SHUNT_UV
from ..core.rules import (
    BOTH,
    DO,
    Rule,
    above,
    at_once,
    below,
    during,
    equals,
    meanwhile,
    not_noted,
    noted,
    pending,
    unless,
    when,
)
from ..drivers.shunt import resolution_uv
from .vigil import sees_charger

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from ..chips import Chip
    from ..core.rules import Clause, Term
    from ..interfaces import Settings, Stored, Wiring, Words

# No sound pack has one cell this far past full while another is nearly empty: a tap is loose.
_PAST_FULL_MV = const(350)
_PAST_RELEASE_MV = const(300)
_SUSPECT_HIGH_MV = const(4600)  # the most that these levels may be
_SUSPECT_LOW_MV = const(2800)
_SUSPECT_LFP_MV = const(4000)
_OVER_RANGE_MV = const(-5500)  # a BQ76952 reports two cells on one input as -6.06 V
_READINGS_SETTLE_US = const(100_000)  # after a tap is mended; over two scans of a cell monitor

_JITTER_US = const(150)  # a delay must not take one tick more because its last came early

_RAIL_COUNTS = (100, 3995)  # past these, the shunt's amplifier is at the end of its range
_LEAST_CHARGE_UV = const(100)

# As on the CM1341, for a part that has no short circuit of its own.
_LOAD_PINS = (("vm", k.VM_MV), ("ld", k.LD_MV))
_LOAD_GONE_MV = const(3000)
_SHORT_RELEASE_US = const(31_000)


def build(stored: "Stored") -> "tuple[Settings, Words]":
    """Every setting's effective value, and the kernel's table."""
    chip, wiring = resolve(stored["part"], stored["settings"], True), stored["wiring"]
    cell_mv, pin_mv, shunt_uv, temp_mc = wiring["noise"]
    noise = {}
    for band, signals in (
        (cell_mv, (LOWEST_MV, HIGHEST_MV)),
        (pin_mv, (k.VM_MV, k.LD_MV, k.CHAR_MV)),
        (shunt_uv, (SHUNT_UV, k.AVERAGED_UV, k.TROUGH_UV, k.CREST_UV, k.LEAK_UV)),
        (temp_mc, (k.TEMP_MC, k.TEMP2_MC)),
    ):
        noise.update({signal: band for signal in signals})
    behaviour = _FrontEndBehaviour if "front_end" in wiring else _BoardBehaviour
    return chip.settings, table_of(behaviour(chip, wiring), noise)


class _BoardBehaviour(Behaviour):
    TROUGH_UV, CREST_UV = k.TROUGH_UV, k.CREST_UV

    def __init__(self, chip: "Chip", wiring: "Wiring") -> None:
        self.wiring = wiring
        self.guard_kind = wiring["guard"]["kind"] if "guard" in wiring else "none"
        # A change waits up to a tick to be sampled, so the core takes a tick off each delay. With
        # PIO it is another until a scan is taken up, or a whole tick has been beyond a level.
        self.lag_us = TICK_US if self.guard_kind == "pio" else 0
        super().__init__(chip, TICK_US + self.lag_us + _JITTER_US)
        self.shortest_us = max(2 * TICK_US - self.latency_us, 0)
        self.collapsed = below(LOWEST_MV, self.settings["open_wire_mv"])

    def delay_us(self, name: str) -> int:
        is_read_at_once = name.startswith("locked")
        return super().delay_us(name) + (self.lag_us if is_read_at_once else 0)

    def rules(self) -> list[Rule]:
        checks = self.shunt_checks() if self.senses_current else self.comparator_rules()
        return list(self.tap_notes()) + list(checks) + super().rules()

    # A loose tap makes cells read empty or overfull. It is reported as what it is.

    def tap_notes(self) -> "Iterator[Rule]":
        settings = self.settings
        full_mv = settings["overcharge_mv"]
        is_lfp = chemistry_of(settings["chemistry"], full_mv) == "lfp"
        high_mv = min(full_mv + _PAST_FULL_MV, _SUSPECT_LFP_MV if is_lfp else _SUSPECT_HIGH_MV)
        # Only cells that are said to be LFP can be full before the part says so.
        if settings["chemistry"] != "lfp":
            high_mv = max(high_mv, full_mv + 100)
        low_mv = min(settings["overdischarge_release_mv"] + _PAST_RELEASE_MV, _SUSPECT_LOW_MV)
        signs = [when(above(HIGHEST_MV, high_mv), below(LOWEST_MV, low_mv))]
        if "monitor" in self.wiring:
            signs += [when(noted(f.PROBE_EMPTIED)), when(below(LOWEST_MV, _OVER_RANGE_MV))]
        yield Rule(f.TAP_SUSPECT, signs, word=NOTES)

        # The doubt never outlasts an open wire, or a tap that rattles would hide every cell fault.
        signs = [when(noted(f.TAP_SUSPECT)), when(self.collapsed)]
        settle_us = min(_READINGS_SETTLE_US, self.delay_us("open_wire_release_ms"))
        yield Rule(f.CELLS_IN_DOUBT, signs, (), (0, settle_us), word=NOTES)

        # With no other sign, a collapsed cell may be a dead one, and cannot wait any longer than a
        # low one would.
        names = "overdischarge_delay_ms", "low_voltage_inhibit_delay_ms"
        delay_us = min(self.delay_us(name) for name in names if name in settings)
        if delay_us < self.delay_us("open_wire_delay_ms"):
            low = below(LOWEST_MV, settings["overdischarge_mv"])
            no_sign = not_noted(f.TAP_SUSPECT)
            trips = [when(self.collapsed, no_sign), pending(low, no_sign, unless(f.OVERDISCHARGE))]
            yield Rule(f.CELL_COLLAPSED, trips, (), (delay_us, 0), word=NOTES)

    def cell_rule(
        self, bit: int, name: str, holds: int, beyond: "Term", clears: "list[Clause]"
    ) -> Rule:
        sure = beyond, not_noted(f.CELLS_IN_DOUBT)
        if bit != f.OVERCHARGE:
            trips = [when(*sure)]
        else:
            # A loose tap drifts through a nap, and no probe has yet looked at it again.
            trips = [when(*sure + (unless(other),)) for other in (f.OPEN_WIRE, f.SLEEP)]
            # No collapsed cell explains it by itself.
            no_sign = not_noted(f.TAP_SUSPECT | f.CELL_COLLAPSED)
            trips.append(when(beyond, self.collapsed, no_sign, unless(f.OPEN_WIRE)))
        return self.held_at_start(bit, name, holds, trips + [pending(beyond)], clears)

    def open_wire_rule(self) -> Rule:
        trips = [
            at_once(noted(f.CELL_COLLAPSED)),
            when(self.collapsed),
            when(noted(f.TAP_SUSPECT)),
            meanwhile(noted(f.CELLS_IN_DOUBT)),  # or a tap that rattles would hide the cells
            # A collapsed cell drifts up between two probes.
            meanwhile(below(LOWEST_MV, self.settings["open_wire_release_mv"])),
        ]
        all_back = above(LOWEST_MV, self.settings["open_wire_release_mv"])
        clears = self.recovered(all_back, not_noted(f.TAP_SUSPECT))
        return self.held_at_start(f.OPEN_WIRE, "open_wire", BOTH, trips, clears)

    def balance_terms(self) -> "list[Term]":
        return super().balance_terms() + [not_noted(f.TAP_SUSPECT)]

    # What the shunt tells a board, and not a chip.

    def discharging_and(self, *terms: "Term") -> "list[Clause]":
        """A load that is chopped too fast for discharge detection heats the cells all the same."""
        level_uv = self.milli("discharging_mv")
        chopped = above(k.MEAN_UV, level_uv), above(k.CREST_UV, level_uv)
        return super().discharging_and(*terms) + [when(*terms + chopped)]

    def sleep_terms(self) -> "list[Term]":
        # With one cell overfull the pack is not empty, and a tap may be half loose.
        terms = super().sleep_terms() + [unless(f.FET_FAILED | f.OVERCHARGE)]
        if not sees_charger(self.settings, self.wiring):
            # A charger that no pin can see still shows as current.
            least_uv = max(resolution_uv(self.wiring) * 6 // 5, _LEAST_CHARGE_UV)
            terms.append(above(k.MEAN_UV, -least_uv))
        return terms

    def comparator_rules(self) -> "Iterator[Rule]":
        """A comparator cuts DO even for a part with no current limits. Say so, and let go again."""
        if self.guard_kind == "comparator":
            pins = [pin for name, pin in _LOAD_PINS if name in self.wiring["inputs"]]
            load_gone = [below(pin, load_gone_mv(self.settings, _LOAD_GONE_MV)) for pin in pins]
            clears = [when(below(k.GUARD, k.GUARD_TRIPPED), *load_gone)]
            trips = [at_once(equals(k.GUARD, k.GUARD_TRIPPED))]
            yield Rule(f.SHORT_CIRCUIT, trips, clears, (0, _SHORT_RELEASE_US), DO)

    def failed_fet_rule(self) -> Rule:
        leaking = [when(above(k.LEAK_UV, self.milli("discharging_mv")))]
        return Rule(f.FET_FAILED, leaking, holds=BOTH)

    def shunt_checks(self) -> "Iterator[Rule]":
        yield self.failed_fet_rule()

        _, gain, offset = self.wiring["inputs"]["shunt"]
        low_uv, high_uv = (round(counts * gain + offset) for counts in _RAIL_COUNTS)
        at_a_rail = [
            when(above(SHUNT_UV, high_uv), unless(f.DO_ON)),
            when(below(SHUNT_UV, low_uv), unless(f.CO_ON)),
        ]
        yield Rule(f.SHUNT_IMPLAUSIBLE, at_a_rail, (), (50_000, 100_000), BOTH, at_a_rail)

        if "guard" in self.wiring:
            unanswered = when(above(k.TROUGH_UV, self.wiring["guard_certain_uv"]), during(f.DO_ON))
            delay_us = 2 * TICK_US + round(self.wiring["guard_delay_us"])
            yield Rule(f.GUARD_DEAD, [unanswered], (), (delay_us, 0), BOTH)


class _FrontEndBehaviour(_BoardBehaviour):
    """A BQ76952 has no amplifier to stick, and its driver looks after its short-circuit cut."""

    def shunt_checks(self) -> "Iterator[Rule]":
        yield self.failed_fet_rule()

    def sleep_terms(self) -> "list[Term]":
        # Through DO's body diode, a weak charger lifts the terminal by too little to be seen.
        return super().sleep_terms() + [above(k.MEAN_UV, -resolution_uv(self.wiring))]

    def discharging_and(self, *terms: "Term") -> "list[Clause]":
        """A pulse whose mean is small is a discharge too, though no FET can follow it."""
        pulse = above(SHUNT_UV, self.milli("discharging_mv"))
        return super().discharging_and(*terms) + [when(*terms + (pulse,))]

    def flow_rules(self) -> "Iterator[Rule]":
        """By the mean, since a FET that takes 250 ms to close cannot follow a ripple."""
        level_uv = self.milli("discharging_mv")
        flowing = [when(above(k.MEAN_UV, level_uv), above(SHUNT_UV, -level_uv))]
        yield Rule(f.DISCHARGING, flowing, at_start=flowing)
        if self.settings["ideal_diode"]:
            yield Rule(f.CHARGING, [when(below(k.MEAN_UV, -level_uv), below(SHUNT_UV, level_uv))])
