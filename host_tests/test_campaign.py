"""Random abuse, judged by the pack's true values against the datasheets. Seeded."""

import random

import pytest

from softbms_tools.hardware.budget import Budget
from support.datasheets import SHEETS

BOARDS = {4: ("pico-4s", "pico-4s", "esp32-4s"), 16: ("pico-16s", "esp32-16s")}


def limits(sheet, pack):
    """Each limit's name, the longest ms that the datasheet allows, and whether it is broken now."""
    error = {row.name: row.calibrated for row in Budget(pack._fit).levels()}
    shunt_mv = lambda: pack.circuit.pack.discharge_a * pack.circuit.pack.shunt_ohm * 1000  # noqa: E731
    # A loose tap hides the cells until it is found, and that has a limit of its own.
    wired = lambda: not pack.circuit.harness.loose  # noqa: E731
    ntc_works = lambda: pack.circuit.analog.ntc_faults[0] == "ok"  # noqa: E731

    def beyond(fault, level_mv):
        return level_mv + error[fault + "_mv"] * (
            -1 if fault in ("overdischarge", "charge_overcurrent") else 1
        )

    high_v, low_v = (
        beyond("overcharge", sheet.v_oc) / 1000,
        beyond("overdischarge", sheet.v_od) / 1000,
    )
    yield (
        "overcharge",
        sheet.overcharge[2],
        lambda: pack.co and wired() and max(pack.cell_v) > high_v,
    )
    yield (
        "overdischarge",
        sheet.overdischarge[2],
        lambda: pack.do and wired() and min(pack.cell_v) < low_v,
    )
    yield "open_wire", sheet.open_wire[2], lambda: (pack.co or pack.do) and not wired()
    yield "front end", 120, lambda: (pack.co or pack.do) and pack.circuit.front_end != "ok"
    if hasattr(sheet, "v_ec1"):
        for fault, level in ("overcurrent_1", sheet.v_ec1), ("overcurrent_2", sheet.v_ec2):
            limit_mv = beyond(fault, level)
            yield fault, getattr(sheet, fault)[2], lambda mv=limit_mv: shunt_mv() > mv
        yield (
            "short_circuit",
            sheet.short_circuit[2],
            lambda: shunt_mv() > beyond("short_circuit", sheet.v_short),
        )
        charge_mv = beyond("charge_overcurrent", sheet.v_cha)
        yield "charge_overcurrent", sheet.charge_overcurrent[2], lambda: shunt_mv() < charge_mv
    if hasattr(sheet, "temperature"):
        # The CM1041's datasheet gives 10 ms and no window.
        most_ms = max(sheet.temperature[2], 20)
        outside = lambda cold, hot: ntc_works() and not cold - 3 < pack.temp_c < hot + 3  # noqa: E731
        coldest = getattr(sheet, "discharge_cold", [-999])[0]
        yield (
            "charge temperature",
            most_ms,
            lambda: (
                pack.co and shunt_mv() < 1 and outside(sheet.charge_cold[0], sheet.charge_hot[0])
            ),
        )
        yield (
            "discharge temperature",
            most_ms,
            lambda: shunt_mv() > 7 and outside(coldest, sheet.discharge_hot[0]),
        )
        yield "ntc", most_ms, lambda: (pack.co or pack.do) and not ntc_works()


class Judge:
    def __init__(self, sheet, pack):
        self._pack, self._limits = pack, list(limits(sheet, pack))
        self._since_ms = {}
        self.tested = set()
        pack.on_tick = self.look
        pack.on_change = lambda _: self.look()

    def look(self):
        now_ms = self._pack.time_s * 1000
        for name, most_ms, broken in self._limits:
            if name in self._since_ms:
                self.tested.add(name)
                # A hung loop may take 100 ms to be cut off; only the guard works meanwhile.
                hang_ms = 100 if now_ms - self.hung_ms < 101 and name != "short_circuit" else 0
                assert now_ms - self._since_ms[name] <= most_ms + hang_ms, (name, now_ms)
            if broken():
                self._since_ms.setdefault(name, now_ms)
            else:
                self._since_ms.pop(name, None)

    hung_ms = -1e9


def abuse(chance, sheet, pack, judge):
    amps = getattr(sheet, "v_ec1", 50) / pack._fit.chip.settings["shunt_mohm"]
    cell = chance.randint(1, sheet.cells)

    def mend():
        pack.mend_wires()
        pack.set_ntc("ok")
        pack.set_front_end("ok")
        pack.set_temperature(25)
        pack.unplug_load()

    def hang():
        judge.hung_ms = pack.time_s * 1000
        pack.hang()
        pack.advance(0.101)

    actions = {
        mend: 8,
        lambda: pack.plug_load(amps * chance.choice((0, 0.2, 0.9, 1.3, 2.5))): 6,
        lambda: pack.plug_load(1, amps * chance.uniform(1, 7), chance.choice((0.1, 1, 50, 500))): 2,
        pack.short_circuit: 1,
        lambda: pack.plug_charger(
            amps * chance.choice((0, 0, 0.2, 0.45, 1.3)), chance.uniform(3.6, 4.6)
        ): 6,
        lambda: pack.set_temperature(chance.uniform(-40, 90)): 3,
        lambda: pack.set_cell(
            cell, chance.choice((sheet.v_oc, sheet.v_od, 3300)) / 1000 + chance.uniform(-0.1, 0.1)
        ): 4,
        lambda: pack.break_wire(cell): 1,
        lambda: pack.set_ntc(chance.choice(("open", "shorted"))): 1,
        lambda: pack.set_front_end(chance.choice(("dead", "zeros", "ones", "frozen"))): 1,
        pack.reset: 1,
        hang: 1,
    }
    chance.choices(list(actions), list(actions.values()))[0]()


def campaign(make_pack, seed):
    chance = random.Random(seed)
    family = chance.choice(sorted({part[:6] for part in SHEETS}))
    sheet = SHEETS[chance.choice([part for part in SHEETS if part.startswith(family)])]
    board = chance.choice(BOARDS[sheet.cells])
    soc = [chance.choice((0.05, 0.5, 0.95)) + chance.uniform(-0.03, 0.03)] * 2
    pack = make_pack(
        sheet.part,
        board,
        soc=soc,
        cell_capacity_mah=chance.choice((100, 3000)),
        seed=seed,
    )
    judge = Judge(sheet, pack)
    for _ in range(25):
        abuse(chance, sheet, pack, judge)
        pack.advance(chance.choice((0.003, 0.02, 0.15, 0.6, 1.6, 2.8)))
    return judge.tested


def limits_met(make_pack, first_seed):
    return set().union(*(campaign(make_pack, seed) for seed in range(first_seed, first_seed + 6)))


@pytest.mark.parametrize("first_seed", [0, 6])
def test_quick_campaign(make_pack, first_seed):
    assert len(limits_met(make_pack, first_seed)) >= 5


@pytest.mark.slow
@pytest.mark.parametrize("first_seed", range(12, 252, 6))
def test_long_campaign(make_pack, first_seed):
    assert len(limits_met(make_pack, first_seed)) >= 5


def test_the_judge_catches_a_slow_firmware(make_pack):
    pack = make_pack("CM1341-DAT", overcharge_delay_ms=1400)
    Judge(SHEETS["CM1341-DAT"], pack)
    pack.set_cell(1, 4.3)
    with pytest.raises(AssertionError, match="overcharge"):
        pack.advance(2)
