"""The datasheets' behaviour as rules. A part gets each rule whose settings it has.

Rules run in the order given, and each sees what those before it have just decided. A board
refines some of them, in `board_rules.py`.
"""

from ..compat import const
from ..core import faults as f
from ..core import kernel as k
from ..core.kernel import HIGHEST_MV, LOWEST_MV, NTC_OPEN, SHUNT_UV, TEMP2_MC, TEMP_MC
from ..core.rules import (
    BOTH,
    CO,
    DO,
    Rule,
    above,
    at_once,
    below,
    during,
    equals,
    meanwhile,
    unless,
    when,
    within,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from ..core.rules import Clause, Term
    from . import Chip

TICK_US = const(1000)
_ABSOLUTE_ZERO_MC = const(-273_150)
_OPEN_BELOW_MC = (NTC_OPEN + _ABSOLUTE_ZERO_MC) // 2

_CHARGE_TEMPERATURE = f.CHARGE_HOT | f.CHARGE_COLD
_STOPS_BALANCING = (
    f.OVERDISCHARGE
    | f.OPEN_WIRE
    | f.DISCHARGE_HOT
    | f.DISCHARGE_COLD
    | f.SECOND_NTC_HOT
    | f.NTC_DISCONNECTED
    | f.ALL_CAUSES
)


def _colder(signal: int, level_mc: int) -> "Term":
    # An open NTC is not cold: it neither trips a cold fault nor clears a hot one.
    return within(signal, _ABSOLUTE_ZERO_MC, level_mc - 1)


class Behaviour:
    # The signals with the lowest and the highest that the shunt has been since the last step.
    TROUGH_UV = CREST_UV = SHUNT_UV
    shortest_us = TICK_US

    def __init__(self, chip: "Chip", latency_us: int) -> None:
        self.settings = chip.settings
        self.family = chip.family
        self.latency_us = latency_us
        self.senses_current = "overcurrent_1_mv" in self.settings
        self.has_lock = "locked_delay_ms" in self.settings

    def rules(self) -> list[Rule]:
        rules = list(self.port_rules()) + list(self.cell_rules())
        if self.senses_current:
            rules += self.current_rules()
            rules.append(self.sleep_rule())
        if self.settings.get("temperature_protection"):
            rules += self.temperature_rules()
        if self.settings.get("balancing"):
            rules.append(self.balance_rule())
        return rules

    def milli(self, name: str) -> int:
        """A setting in thousandths of its unit: millivolts to microvolts, and so on."""
        return int(round(self.settings[name] * 1000))

    def delay_us(self, name: str) -> int:
        return max(self.milli(name) - self.latency_us, self.shortest_us)

    def delays_us(self, fault: str) -> tuple[int, int]:
        return self.delay_us(fault + "_delay_ms"), self.delay_us(fault + "_release_ms")

    def load_seen(self) -> "Term":
        return above(self.family.LOAD_SEEN_AT, self.settings["load_seen_mv"])

    def load_gone_and(self, *terms: "Term") -> "list[Clause]":
        clauses = [when(below(self.family.LOAD_GONE_AT, self.settings["load_gone_mv"]), *terms)]
        if self.has_lock:
            clauses.append(when(during(f.LOCKED), *terms))
        return clauses

    def recovered(self, *terms: "Term") -> "list[Clause]":
        return self.load_gone_and(*terms) if self.family.RELEASE_NEEDS_LOAD_GONE else [when(*terms)]

    def held_at_start(
        self, bit: int, name: str, holds: int, trips: "list[Clause]", clears: "list[Clause]"
    ) -> Rule:
        return Rule(bit, trips, clears, self.delays_us(name), holds, at_start=trips)

    def cell_rule(
        self, bit: int, name: str, holds: int, beyond: "Term", clears: "list[Clause]"
    ) -> Rule:
        return self.held_at_start(bit, name, holds, [when(beyond)], clears)

    def port_rules(self) -> "Iterator[Rule]":
        if self.has_lock:
            yield self.held_at_start(f.LOCKED, "locked", DO, [when(above(k.LOCK_OPEN, 0))], [])
        if "charger_present_delay_ms" in self.settings and self.settings["port"] == "split":
            seen = [when(below(k.CHAR_MV, self.settings["charger_seen_mv"]))]
            gone = [when(above(k.CHAR_MV, self.settings["charger_gone_mv"]))]
            yield self.held_at_start(f.CHARGER_PRESENT, "charger_present", DO, seen, gone)

    def cell_rules(self) -> "Iterator[Rule]":
        settings = self.settings
        full_mv, empty_mv = settings["overcharge_mv"], settings["overdischarge_mv"]

        clears = [when(below(HIGHEST_MV, settings["overcharge_release_mv"]))]
        if self.senses_current:
            clears.append(when(self.load_seen(), below(HIGHEST_MV, full_mv)))
        overcharge = self.cell_rule(
            f.OVERCHARGE, "overcharge", CO, above(HIGHEST_MV, full_mv), clears
        )
        if "overcharge_timer_reset_ms" in settings:
            overcharge.dip_us = self.milli("overcharge_timer_reset_ms")
        yield overcharge

        clears = self.recovered(above(LOWEST_MV, settings["overdischarge_release_mv"]))
        if self.senses_current:
            charger_seen = below(self.family.CHARGER_SEEN_AT, settings["charger_seen_mv"])
            clears.append(when(charger_seen, above(LOWEST_MV, empty_mv)))
        yield self.cell_rule(
            f.OVERDISCHARGE, "overdischarge", DO, below(LOWEST_MV, empty_mv), clears
        )

        if "low_voltage_inhibit_mv" in settings:
            too_low = below(LOWEST_MV, settings["low_voltage_inhibit_mv"])
            clears = [when(above(LOWEST_MV, settings["low_voltage_inhibit_release_mv"]))]
            yield self.cell_rule(f.LOW_VOLTAGE_INHIBIT, "low_voltage_inhibit", CO, too_low, clears)

        yield self.open_wire_rule()

    def open_wire_rule(self) -> Rule:
        trips = [when(below(LOWEST_MV, self.settings["open_wire_mv"]))]
        clears = self.recovered(above(LOWEST_MV, self.settings["open_wire_release_mv"]))
        return self.held_at_start(f.OPEN_WIRE, "open_wire", BOTH, trips, clears)

    def flow_rules(self) -> "Iterator[Rule]":
        detect_uv = self.milli("discharging_mv")
        detect_us = self.delay_us("discharging_delay_ms"), 0
        flowing = [when(above(self.TROUGH_UV, detect_uv))]
        yield Rule(f.DISCHARGING, flowing, delays_us=detect_us, at_start=flowing)
        if self.settings["ideal_diode"]:
            yield Rule(f.CHARGING, [when(below(self.CREST_UV, -detect_uv))], delays_us=detect_us)

    def current_rules(self) -> "Iterator[Rule]":
        yield from self.flow_rules()
        averaged = self.settings["current_averaging_ms"]
        judged = k.AVERAGED_UV if averaged else self.TROUGH_UV
        first = unless(f.DISCHARGE_TIERS)
        signals = (SHUNT_UV, k.AVERAGED_UV) if averaged else (SHUNT_UV,)
        settled = [below(signal, self.milli("overcurrent_1_mv")) for signal in signals]
        clears = self.load_gone_and(below(k.GUARD, k.GUARD_TRIPPED), *settled)
        # A guard times the short circuit. Where there is none, the ticks do their best.
        shorted = above(self.TROUGH_UV, self.milli("short_circuit_mv"))
        trips = [
            at_once(equals(k.GUARD, k.GUARD_TRIPPED), first),
            when(shorted, equals(k.GUARD, k.NO_GUARD), first),
        ]
        short_us = round(self.settings["short_circuit_delay_us"])
        release_us = self.delay_us("short_circuit_release_ms")
        yield Rule(f.SHORT_CIRCUIT, trips, clears, (short_us, release_us), DO)
        for bit, name in (f.OVERCURRENT_2, "overcurrent_2"), (f.OVERCURRENT_1, "overcurrent_1"):
            trips = [when(above(judged, self.milli(name + "_mv")), first)]
            yield Rule(bit, trips, clears, self.delays_us(name), DO)

        limit_uv = self.milli("charge_overcurrent_mv")
        charger_gone = above(self.family.CHARGER_GONE_AT, self.settings["charger_gone_mv"])
        trips = [when(below(self.CREST_UV, limit_uv))]
        clears = [when(charger_gone, above(SHUNT_UV, limit_uv))]
        delays_us = self.delays_us("charge_overcurrent")
        yield Rule(f.CHARGE_OVERCURRENT, trips, clears, delays_us, CO)

    def sleep_rule(self) -> Rule:
        trips = [when(*self.sleep_terms())]
        return Rule(f.SLEEP, trips, delays_us=(self.delay_us("sleep_delay_ms"), 0))

    def sleep_terms(self) -> "list[Term]":
        no_charger = above(self.family.CHARGER_SEEN_AT, self.settings["charger_seen_mv"] - 1)
        still_low = below(LOWEST_MV, self.settings["overdischarge_release_mv"] + 1)
        terms = [during(f.OVERDISCHARGE), no_charger, still_low, unless(f.CHARGING)]
        if self.has_lock and self.settings["port"] != "shared":
            # A charger on a port of its own shows at CHAR, and perhaps not at LD.
            terms.append(above(k.CHAR_MV, self.settings["charger_seen_mv"] - 1))
        return terms

    def discharging_and(self, *terms: "Term") -> "list[Clause]":
        return [when(*terms + (during(f.DISCHARGING),))]

    def beyond_and_back(self, name: str, hysteresis: str, signal: int) -> "tuple[Term, Term]":
        level_mc, back_mc = self.milli(name + "_c"), self.milli(hysteresis + "_hysteresis_c")
        if name.endswith("hot"):
            return above(signal, level_mc), _colder(signal, level_mc - back_mc)
        return _colder(signal, level_mc), above(signal, level_mc + back_mc)

    def temperature_rules(self) -> "Iterator[Rule]":
        delays_us = self.delays_us("temperature")
        for side, charge_bit, discharge_bit in (
            ("hot", f.CHARGE_HOT, f.DISCHARGE_HOT),
            ("cold", f.CHARGE_COLD, f.DISCHARGE_COLD),
        ):
            beyond, back = self.beyond_and_back("charge_" + side, "charge", TEMP_MC)
            # A change of direction does not restart the delay.
            trips = [when(beyond, unless(f.DISCHARGING)), meanwhile(beyond)]
            rule = Rule(charge_bit, trips, [when(back)], delays_us, CO, at_start=trips)
            if self.has_lock:
                # Takes over CO from the discharge fault that the lock is about to clear.
                rule.trips = [at_once(during(f.LOCKED), during(discharge_bit), beyond)] + trips
            yield rule

            if f"discharge_{side}_c" in self.settings:
                beyond, back = self.beyond_and_back("discharge_" + side, "discharge", TEMP_MC)
                unlocked = unless(f.LOCKED)
                trips = self.discharging_and(beyond, unlocked) + [meanwhile(beyond, unlocked)]
                if side == "hot" and not self.family.HOT_NEEDS_DISCHARGE:
                    trips = [when(beyond, unlocked)]
                clears = [at_once(during(f.LOCKED)), when(back)]
                # With DO still off no current flows, so a waiting load counts as discharge.
                at_start = trips + [when(beyond, self.load_seen(), unlocked)]
                yield Rule(discharge_bit, trips, clears, delays_us, BOTH, at_start)

        disconnected = [when(below(TEMP_MC, _OPEN_BELOW_MC))]
        if "second_ntc_hot_c" in self.settings:
            beyond, back = self.beyond_and_back("second_ntc_hot", "second_ntc", TEMP2_MC)
            trips, clears = [when(beyond)], [when(back)]
            yield self.held_at_start(f.SECOND_NTC_HOT, "temperature", BOTH, trips, clears)
            disconnected.append(when(below(TEMP2_MC, _OPEN_BELOW_MC)))
        yield self.held_at_start(f.NTC_DISCONNECTED, "temperature", BOTH, disconnected, [])

    def balance_rule(self) -> Rule:
        trips = [when(*self.balance_terms())]
        return Rule(k.BALANCING, trips, delays_us=(self.delay_us("balance_delay_ms"), 0))

    def balance_terms(self) -> "list[Term]":
        level_mv = self.settings["balance_mv"]
        # Beside a collapsed cell, a high one is a loose tap: bleeding it would hide the fault.
        most_mv = k.SIGNAL_LIMIT if self.settings["balance_difference_mv"] else level_mv
        lowest = within(LOWEST_MV, self.settings["open_wire_mv"], most_mv)
        return [above(HIGHEST_MV, level_mv), lowest, unless(_STOPS_BALANCING)]

    def gate_rules(self, rules: list[Rule]) -> "Iterator[Rule]":
        """A FET is on while no fault holds it, or while current flows the way its faults allow."""
        both = sum(rule.bit for rule in rules if rule.holds == BOTH)
        co_only = sum(rule.bit for rule in rules if rule.holds == CO)
        do_only = sum(rule.bit for rule in rules if rule.holds == DO)
        ideal_diode, port = self.settings.get("ideal_diode"), self.settings["port"]

        co_on, do_on = [when(unless(both | co_only))], [when(unless(both | do_only))]
        # A FET that the current does not pass stays off, or it would let the other current in.
        if port == "shared":
            firm = both if ideal_diode else both | co_only & ~_CHARGE_TEMPERATURE
            co_on.append(when(during(f.DISCHARGING), unless(firm | f.LOCKED)))
        if port != "split":
            do_on.append(when(during(f.CHARGING), unless(both | f.DISCHARGE_TIERS)))
        yield Rule(f.CO_ON, co_on)
        yield Rule(f.DO_ON, do_on)
