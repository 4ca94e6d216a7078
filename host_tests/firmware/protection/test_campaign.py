"""Random abuse, judged by the pack's true values against an ideal chip. Seeded."""

import math
import random

import pytest

from support.datasheets import SHEETS
from support.judge import Judge

BOARDS = {4: ("pico-4s", "pico-4s", "esp32-4s"), 16: ("pico-16s", "esp32-16s")}
PORTS = ("shared", "shared", "half_split", "split")


def shape(chance):
    """Steady, ripple, or PWM: anywhere in its range, or where it would keep step with a sampler."""
    in_step_hz = chance.choice((500, 1000, 2000, 5000, 25_000)) * chance.uniform(0.998, 1.002)
    anywhere_hz = math.exp(chance.uniform(0, math.log(30_000)))
    return chance.choice(
        (
            {},
            {},
            {"ripple_hz": chance.choice((100, 120)), "ripple": chance.choice((0.2, 1))},
            {"pwm_hz": anywhere_hz, "duty": chance.uniform(0.02, 0.98)},
            {"pwm_hz": anywhere_hz, "duty": chance.uniform(0.02, 0.98)},
            {"pwm_hz": in_step_hz, "duty": chance.uniform(0.02, 0.98)},
        )
    )


class Abuser:
    """Each method that WEIGHTS names is one thing that can happen to a pack."""

    WEIGHTS = {
        "mend": 9, "load": 10, "inrush": 2, "steps": 2, "capacitor": 2, "regenerate": 2,
        "short": 1, "charger": 7, "temperature": 4, "cell": 4, "reverse": 1, "break_taps": 2,
        "mend_one_tap": 1, "ntc": 1, "front_end": 1, "glitch": 2, "weld": 2, "reset": 2, "hang": 1,
        "button": 1,
    }  # fmt: skip

    def __init__(self, chance, sheet, pack, judge, limit_a):
        self.chance, self.sheet, self.pack, self.judge = chance, sheet, pack, judge
        self.limit_a = limit_a

    def act(self):
        (name,) = self.chance.choices(list(self.WEIGHTS), list(self.WEIGHTS.values()))
        getattr(self, name)()

    def any_cell(self):
        return self.chance.choice((1, self.sheet.cells, self.chance.randint(1, self.sheet.cells)))

    def mend(self):
        pack = self.pack
        pack.mend_wires()
        pack.set_ntc("ok")
        pack.set_front_end("ok")
        pack.set_temperature(25)
        pack.unplug_load()
        for cell, volts in enumerate(pack.cell_v, 1):
            if volts < 1:
                pack.set_cell(cell, 3.3)
        if pack.circuit.welded or self.judge.has_wrong_zero:
            pack.replace_fets()
            pack.mcu.lose_power()
            pack.reset()
            self.judge.trust_the_zero_again()

    def load(self):
        amps = self.limit_a * self.chance.choice((0, 0.2, 0.9, 1.3, 2.5, 5, 9))
        self.pack.plug_load(amps, **shape(self.chance))

    def inrush(self):
        amps = self.limit_a * self.chance.uniform(1, 7)
        self.pack.plug_load(1, amps, self.chance.choice((0.1, 0.4, 1, 50, 500)))

    def steps(self):
        low_a, high_a = sorted(self.limit_a * self.chance.uniform(0, 3) for _ in range(2))
        hertz = math.exp(self.chance.uniform(0, math.log(3000)))
        self.pack.plug_load(high_a, pwm_hz=hertz, duty=self.chance.random(), low_amps=low_a)

    def capacitor(self):
        amps, capacitance_uf = self.chance.choice((0, 1)), self.chance.choice((100, 2200, 22_000))
        self.pack.plug_load(amps, capacitance_uf=capacitance_uf)

    def regenerate(self):
        amps = self.limit_a * self.chance.choice((0, 0.3, 1.3))
        self.pack.regenerate(amps, **shape(self.chance))

    def short(self):
        self.pack.short_circuit()

    def charger(self):
        amps = self.limit_a * self.chance.choice((0, 0, 0.2, 0.45, 1.3))
        self.pack.plug_charger(amps, self.chance.uniform(3.6, 4.6), **shape(self.chance))

    def temperature(self):
        self.pack.set_temperature(self.chance.uniform(-40, 90))

    def cell(self):
        near_v = self.chance.choice((self.sheet.v_oc, self.sheet.v_od, 3300, 1500)) / 1000
        self.pack.set_cell(self.any_cell(), near_v + self.chance.uniform(-0.1, 0.1))

    def reverse(self):
        self.pack.reverse_cell(self.any_cell())

    def break_taps(self):
        for _ in range(self.chance.randint(1, 3)):
            self.pack.break_wire(self.any_cell())

    def mend_one_tap(self):
        self.pack.mend_wire(min(self.pack.circuit.harness.loose, default=1))

    def ntc(self):
        self.pack.set_ntc(self.chance.choice(("open", "shorted")))

    def front_end(self):
        self.pack.set_front_end(self.chance.choice(("dead", "zeros", "ones", "frozen")))

    def glitch(self):
        self.front_end()
        self.pack.advance(0.001)
        self.pack.set_front_end("ok")

    def weld(self):
        self.pack.weld(self.chance.choice(("co", "do")))

    def reset(self):
        self.pack.reset()

    def hang(self):
        if "no_reading" not in self.pack.faults and "sleep" not in self.pack.faults:
            self.judge.hung_ms = self.pack.time_s * 1000
            self.pack.hang()
            self.pack.advance(0.101)

    def button(self):
        self.pack.press_button()


def board_for(sheet, name, folder):
    """A comparator's level is set by parts, so it is made to suit the chip."""
    if name != "esp32-4s" or not hasattr(sheet, "v_short"):
        return name
    path = folder / "mine.toml"
    path.write_text(f'version = 1\nextends = "{name}"\n[guard]\nlevel_mv = {sheet.v_short}\n')
    return str(path)


def campaign(make_pack, folder, seed, actions=25):
    chance = random.Random(seed)
    family = chance.choice(sorted({part[:6] for part in SHEETS}))
    sheet = SHEETS[chance.choice([part for part in SHEETS if part.startswith(family)])]
    shunt_mohm = 1 if sheet.cells == 16 else 5
    settings = {"sleep_delay_ms": chance.choice((2000, 32_000))} if hasattr(sheet, "sleep") else {}
    pack = make_pack(
        sheet.part,
        board_for(sheet, chance.choice(BOARDS[sheet.cells]), folder),
        soc=[chance.choice((0.05, 0.5, 0.95)) + chance.uniform(-0.03, 0.03)] * 2,
        cell_capacity_mah=chance.choice((300, 3000)) * 5 / shunt_mohm,
        resistance_mohm=chance.choice((0.4, 0.4, 3)) * shunt_mohm,
        port=chance.choice(PORTS),
        usb=chance.random() < 0.3,
        flash_write_ms=chance.choice((5, 50, 400)),
        seed=seed,
        **settings,
    )
    judge = Judge(sheet, pack)
    abuser = Abuser(chance, sheet, pack, judge, getattr(sheet, "v_ec1", 50) / shunt_mohm)
    for _ in range(actions):
        abuser.act()
        pack.advance(chance.choice((0.003, 0.02, 0.15, 0.6, 1.6, 2.8)))

    # Whatever has happened, a mended pack works again.
    pack.unplug_charger()
    abuser.mend()
    for cell in range(1, sheet.cells + 1):
        pack.set_cell(cell, 3.3)
    pack.press_button()
    assert pack.advance(9, until=lambda: pack.co and pack.do and not pack.faults), pack.faults
    return judge.tested


def limits_met(make_pack, folder, seeds):
    return set().union(*(campaign(make_pack, folder, seed) for seed in seeds))


@pytest.mark.parametrize("first_seed", [0, pytest.param(3, marks=pytest.mark.slow)])
def test_quick_campaign(make_pack, tmp_path, first_seed):
    assert len(limits_met(make_pack, tmp_path, range(first_seed, first_seed + 3))) >= 12


@pytest.mark.slow
@pytest.mark.parametrize("first_seed", range(6, 246, 6))
def test_long_campaign(make_pack, tmp_path, first_seed):
    assert len(limits_met(make_pack, tmp_path, range(first_seed, first_seed + 6))) >= 20


def test_two_loose_taps_that_drift_between_probes_are_found_in_time(make_pack, tmp_path):
    assert "open_wire" in campaign(make_pack, tmp_path, seed=47)


def test_a_burst_of_events_to_write_makes_no_trip_late(make_pack, tmp_path):
    assert "open_wire" in campaign(make_pack, tmp_path, seed=208, actions=4)


@pytest.mark.parametrize(
    ("settings", "abuse", "verdict"),
    [
        ({"overcharge_delay_ms": 1400}, lambda p: p.set_cell(1, 4.3), "late: overcharge"),
        ({"short_circuit_delay_us": 600}, lambda p: p.short_circuit(), "late: short_circuit"),
        (
            {"temperature_delay_ms": 1900},
            lambda p: (p.set_temperature(95), p.plug_load(4, pwm_hz=900)),
            "late: .*_hot",
        ),
        (
            {"current_averaging_ms": 20},
            lambda p: p.plug_load(15, ripple_hz=100),
            "no chip trips: overcurrent_1",
        ),
        (
            {"overcurrent_2_release_ms": 90},
            lambda p: p.plug_load(0, 30, 300),
            "locked out: overcurrent_2",
        ),
    ],
)
def test_the_judge_catches_firmware_that_is_not_the_chip(make_pack, settings, abuse, verdict):
    pack = make_pack("CM1341-DAT", **settings)
    pack.advance(1.1)
    Judge(SHEETS["CM1341-DAT"], pack)
    with pytest.raises(AssertionError, match=verdict):
        abuse(pack)
        pack.advance(2)
