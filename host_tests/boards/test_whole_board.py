"""Whole boards in ngspice, read through the firmware's own scales and judged by its levels."""

import shutil
import subprocess

import pytest

from circuits.bench import SHORT_LASTS_S, STARTED_S, Bench
from circuits.spice import run, stresses
from circuits.stages.measuring import analog_ground, shunt_net
from circuits.trials import short_circuit
from circuits.whole import circuit_of
from softbms_tools.datafiles import BOARDS
from softbms_tools.hardware.budget import budget_of
from softbms_tools.hardware.discrete_errors import SENSE_LEAD_SHARE
from softbms_tools.sim.simulator import Simulator
from support.rig import fit_of

pytestmark = pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")

slow = pytest.mark.slow
PICOS = pytest.mark.parametrize("name", ["pico-4s", "pico-16s"])
BOARDS_WITH_DECKS = pytest.mark.parametrize(
    "name",
    [
        "pico-4s",
        "pico-16s",
        *(pytest.param(name, marks=slow) for name in ("esp32-4s", "esp32-16s")),
    ],
)
ON = {0.5: 1}
GATE_OFF_V, GATE_ON_V = 1, 9


def fit_for(name, **settings):
    return fit_of("CM13G1-DAL" if "16s" in name else "CM1341-DAT", name, **settings)


def bench_for(name, port="shared", **values):
    return Bench(circuit_of(fit_for(name).board, port), **values)


def beating(bench):
    """For the FETs of a board with a heartbeat."""
    bench.heartbeat(0.9, 1.1)
    return bench


def counts(fit, result, channel):
    ground = analog_ground(fit.board)
    share = result.volts(f"CH{channel}", ground)[-1] / result.volts("VREF", ground)[-1]
    return min(max(4096 * share, 0), 4095)


def reading(fit, result, name):
    """In the firmware's units."""
    channel, per_count, at_zero = fit.stored()["wiring"]["inputs"][name]
    if channel < 8:
        return counts(fit, result, channel) * per_count + at_zero
    share = result.volts(shunt_net(fit.board))[-1] / result.volts("ADC_VREF")[-1]
    return 4096 * share * per_count + at_zero


def gates_v(result):
    return result.volts("CO_GATE", "C_MINUS")[-1], result.volts("DO_GATE", "DO_SOURCE")[-1]


def is_running(result):
    return bool(result.volts("3V3").min() > 3 and result.volts("12V").min() > 10)


def is_off(result):
    return bool(result.volts("3V3").max() < 1)


def drains_ma(bench, result):
    return [result.amps(f"vcell{cell}")[-1] * 1000 for cell in range(1, bench.cells + 1)]


def overstressed(bench, result):
    return [stress for stress in stresses(bench, result) if stress.share > 1]


def judged(settings, load_mv, charger_mv, co, do):
    """What the firmware asks of its terminals while the FETs are so."""
    verdicts = {}
    if not do:
        verdicts["load gone"] = load_mv < settings["load_gone_mv"]
        verdicts["charger seen"] = load_mv < settings["charger_seen_mv"]
    if not co:
        verdicts["load seen"] = charger_mv > settings["load_seen_mv"]
        verdicts["charger gone"] = charger_mv > settings["charger_gone_mv"]
    return verdicts


def simulated_terminals_mv(fit, attached, co, do):
    simulator = Simulator(fit)
    pack = simulator.circuit.pack
    pack.co, pack.do = co, do
    pack.load_a = {"load": 3, "short": 1e4}.get(attached, 0)
    pack.charger_a, pack.charger_v = 2 * (attached == "charger"), 4.2 * len(pack.cells)
    pack.solve()
    return pack.load_node_v * 1000, pack.charger_node_v * 1000


@PICOS
@pytest.mark.parametrize("port", ["shared", pytest.param("half_split", marks=slow), "split"])
@pytest.mark.parametrize("attached", ["nothing", "load", "short", "charger", "reversed charger"])
def test_the_terminals_read_rightly_in_every_state_of_the_fets(name, port, attached):
    fit, bench = fit_for(name, port=port), bench_for(name, port)
    has_char, is_charger = "char" in fit.board.senses, attached == "charger"
    # A short is looked at just before the guard would cut it.
    do_s = 250e-6 if attached == "short" else 0.1
    bench.pins = {"CO_PIN": {1.2: 1}, "DO_PIN": {1: 1, 1 + do_s: 0, 1.4: 1, 1.4 + do_s: 0}}
    if attached in ("load", "short"):
        bench.load(bench.cells * 3.7 / 3 if attached == "load" else 0.02, {0.6: 1})
    elif attached != "nothing":
        bench.charger({0.6: 4.2 * bench.cells}, 2, is_reversed=not is_charger)
    whole = run(bench, 1.6)
    assert is_running(whole.between(0.55))

    for co, do, seconds in (0, 0, 1), (0, 1, 1 + do_s), (1, 0, 1.4), (1, 1, 1.4 + do_s):
        result = whole.at(seconds)
        load_mv = reading(fit, result, "ld" if has_char else "vm")
        charger_mv = reading(fit, result, "char") if has_char else load_mv
        if attached == "short" and do:  # which is over before any delay that asks for a verdict
            assert load_mv > fit.chip.settings["load_seen_mv"]
            continue
        verdicts = judged(fit.chip.settings, load_mv, charger_mv, co, do)
        is_load = (
            attached in ("load", "short") or attached == "reversed charger" and port != "split"
        )
        expected = {
            "load gone": not is_load,
            "charger seen": is_charger and (port == "shared" or port == "half_split" and co == 1),
            "charger gone": not (is_charger and (has_char or port == "shared")),
        }
        if port == "shared" or attached in ("nothing", "charger"):
            expected["load seen"] = is_load
        assert {key: verdicts.get(key, wanted) for key, wanted in expected.items()} == expected
        if attached != "reversed charger":
            load_mv, charger_mv = simulated_terminals_mv(fit, attached, co, do)
            charger_mv = charger_mv if has_char else load_mv
            assert judged(fit.chip.settings, load_mv, charger_mv, co, do) == verdicts

        discharge_a = result.amps("vf101")[-1]
        assert (discharge_a > 1) == (is_load and do == 1) and (discharge_a < -1) == (
            is_charger and co
        )
        assert abs(discharge_a) > 1 or abs(discharge_a) < 0.02
        assert overstressed(bench, result) == []


@PICOS
def test_vm_idles_where_the_simulator_has_it(name):
    fit, bench = fit_for(name), bench_for(name)
    bench.pins |= {"CO_PIN": ON}
    idle_mv = reading(fit, run(bench, STARTED_S), "ld" if "16s" in name else "vm")
    assert simulated_terminals_mv(fit, "nothing", 1, 0)[0] == pytest.approx(idle_mv, rel=0.1)


@PICOS
@pytest.mark.parametrize("level", [0, -1])
def test_both_fets_are_off_while_their_pins_are_low_or_float(name, level):
    bench = bench_for(name, pins={"CO_PIN": {0: level}, "DO_PIN": {0: level}})
    bench.charger({0: fit_for(name).board.power.rated_v * 1.1}, 2)
    bench.cell_v = 2.5
    result = run(bench, STARTED_S)
    assert max(gates_v(result)) < GATE_OFF_V and abs(result.amps("vf101")[-1]) < 0.02
    assert overstressed(bench, result) == []


def cut_short(bench):
    """The run from the short on, and the times of DO's cut and of the current's end."""
    result = run(bench, STARTED_S + SHORT_LASTS_S).between(STARTED_S)
    times_us, amps = (result["time"] - STARTED_S) * 1e6, abs(result.amps("vf101"))
    cut_us = times_us[result.volts("DO_DRIVE") < 3][0]
    return result, cut_us, times_us[amps > 0.02 * amps.max()][-1]


@pytest.mark.parametrize(
    ("name", "port", "pack_uh", "load_uh"),
    [
        *(
            pytest.param(name, *case, marks=[] if case[1] in (0.1, 2.9) else slow)
            for name in ("pico-4s", "pico-16s")
            for case in [
                ("shared", 0.1, 0.1),
                ("shared", 0.6, 0.1),
                ("shared", 1.5, 1.5),
                ("shared", 2.9, 0.1),
                ("half_split", 0.2, 2.8),
                ("split", 1.5, 1.5),
            ]
        ),
        ("esp32-4s", "shared", 2.9, 0.1),
        pytest.param("esp32-16s", "shared", 2.9, 0.1, marks=slow),
    ],
)
def test_the_rated_short_is_cut_with_every_part_inside_its_ratings(name, port, pack_uh, load_uh):
    fit = fit_for(name)
    bench, power = short_circuit(fit, pack_uh * 1e-6, load_uh * 1e-6, port), fit.board.power
    result, cut_us, end_us = cut_short(bench)
    assert result.amps("vf101").max() > 0.9 * power.short_a
    assert overstressed(bench, result) == [] and is_running(result)
    (promised,) = (row for row in budget_of(fit).delays() if row.name == "short_circuit_delay_us")
    assert promised.least < cut_us and end_us < promised.most
    assert end_us - cut_us < power.turn_off_us
    assert pack_uh < 2.9 or end_us - cut_us > 0.9 * power.turn_off_us


@slow
def test_a_cm1041s_later_cut_and_a_stiff_lifepo4_pack_are_inside_the_ratings_too():
    stiff = short_circuit(fit_for("pico-16s"), 1.5e-6, 1.5e-6)
    stiff.cell_v, stiff.cells_ohm = 54 / 16, 0.016
    for bench in stiff, short_circuit(fit_of("CM1041-DT"), 1.5e-6, 1.5e-6):
        assert overstressed(bench, cut_short(bench)[0]) == []


def test_without_its_tvs_a_short_would_destroy_the_fets():
    bench = short_circuit(fit_for("pico-16s"), 1e-6, 1e-6)
    for component in bench.circuit.sheets[0].components:
        component.is_fitted &= component.part.symbol != "tvs"
    broken = {
        (stress.designator, stress.what) for stress in overstressed(bench, cut_short(bench)[0])
    }
    assert {("Q101", "V at D against S"), ("Q101", "W√s")} <= broken


@PICOS
def test_the_simulators_short_lasts_as_long_after_the_cut(name):
    fit = fit_for(name)
    pack = Simulator(fit)
    pack.advance(1.5, until=lambda: pack.do)
    stretches = []
    pack.circuit.on_flow = lambda start_us, end_us: stretches.append(
        (end_us - start_us, pack.circuit.pack.discharge_a, pack.do)
    )
    pack.short_circuit()
    pack.advance(0.002)
    short_a = max(amps for _, amps, _ in stretches)
    after_us = sum(lasted_us for lasted_us, amps, do in stretches if amps > 1 and not do)
    power = fit.board.power
    assert after_us == pytest.approx(power.turn_off_us * short_a / power.short_a, rel=0.01)


@PICOS
def test_co_opens_its_rated_current_from_a_charger_of_too_high_a_voltage(name):
    power, bench = fit_for(name).board.power, bench_for(name, cell_v=2.5)
    bench.pins = {"CO_PIN": {0.5: 1, STARTED_S: 0}, "DO_PIN": ON}
    bench.charger({0.6: power.rated_v * 1.1}, power.rated_a)
    result = run(bench, STARTED_S + 0.002).between(STARTED_S)
    assert result.amps("vf101")[0] < -0.9 * power.rated_a
    assert abs(result.amps("vf101")[-1]) < 0.1 and overstressed(bench, result) == []


@PICOS
def test_at_its_rated_current_every_reading_is_true(name):
    fit, bench = fit_for(name), bench_for(name, ntc_c=50, cells_ohm=1e-4)
    power, bench.pins = fit.board.power, {"CO_PIN": ON, "DO_PIN": ON}
    bench.load(bench.cells * 3.7 / power.rated_a, {STARTED_S: 1, 1.1 + 1e-4: 1})
    whole = run(bench, 1.1)
    rest, result = whole.at(STARTED_S), whole.at()
    assert min(gates_v(result)) > GATE_ON_V and overstressed(bench, result) == []
    assert fit.ntc_c(counts(fit, result, fit.board.ntc.channels[0])) == pytest.approx(50, abs=0.1)
    shunt_uv = result.volts("SHUNT_HIGH", "SHUNT_LOW")[-1] * 1e6
    assert abs(reading(fit, rest, "shunt")) < 500
    measured_uv = reading(fit, result, "shunt") - reading(fit, rest, "shunt")
    reference_share = result.volts("ADC_VREF")[-1] / 3.3  # which calibration takes out
    assert measured_uv * reference_share == pytest.approx(shunt_uv, rel=0.002)
    if not fit.board.taps:
        cells_v = [result.volts(f"VC{cell + 1}", f"VC{cell}")[-1] for cell in range(16)]
        assert cells_v == pytest.approx([3.7] * 16, abs=0.001)
        return
    taps_mv = [reading(fit, rest, f"tap{tap}") for tap in range(1, 5)]
    assert taps_mv == pytest.approx([3700, 7400, 11_100, 14_800], rel=3e-4)
    sag_mv = taps_mv[0] - reading(fit, result, "tap1") - power.rated_a * 0.025
    assert sag_mv == pytest.approx(power.rated_a * power.b_minus_mohm * SENSE_LEAD_SHARE, rel=0.2)


@pytest.mark.parametrize("cell", [1, 2, 3, 4])
def test_a_bleed_draws_from_its_own_cell_and_its_probe_finds_a_loose_tap(cell):
    fit, bench = fit_for("pico-4s"), bench_for("pico-4s", cell_v=2.3)
    bench.pins = {f"BLEED{cell}": {0.8: 1, 0.9: 0, STARTED_S: 1, STARTED_S + 120e-6: 0}}
    whole = run(bench, 0.95)
    bleeding, resting = (drains_ma(bench, whole.at(seconds)) for seconds in (0.9, 0.95))
    more_ma = [during - after for during, after in zip(bleeding, resting, strict=True)]
    assert more_ma.pop(cell - 1) == pytest.approx(2300 / fit.board.taps.bleed_ohm, rel=0.12)
    if cell == 1:  # its pin feeds 2.2 kΩ, through a converter that is about two thirds efficient
        assert more_ma == pytest.approx([3.3**2 / 2.2 / (4 * 2.3) * 1.5] * 3, rel=0.1)
    else:
        assert max(more_ma) < 0.5  # the switch's gate drive

    # The lowest is a switch to ground, and the others may be emptied from either end.
    fuse = next(
        c
        for c in bench.circuit.components
        if f"LEAD{min(cell, 3)}" in c.nets.values() and c.part.prefix == "F"
    )
    fuse.is_fitted, bench.cell_v = False, 3.7
    bench.pins = {f"BLEED{cell}": {STARTED_S: 1, STARTED_S + 120e-6: 0}}
    probed = run(bench, STARTED_S + 0.001)
    low_mv = reading(fit, probed, f"tap{cell - 1}") if cell > 1 else 0
    assert reading(fit, probed, f"tap{cell}") - low_mv < 200


def asleep(name, **values):
    """Its firmware has let go of the power hold after a second."""
    return bench_for(name, pins={"POWER_HOLD": {0: 1, 1: 0}}, **values)


@BOARDS_WITH_DECKS
def test_a_first_connection_starts_it_with_the_fets_off(name):
    bench = bench_for(name, cell_v=4.3)
    bench.load(1)
    result = run(bench, 1)
    assert is_running(result.between(0.3)) and overstressed(bench, result.between(0, 1)) == []
    assert result.volts("DO_GATE").max() < 1.5 and abs(result.amps("vf101")[-1]) < 0.03


@BOARDS_WITH_DECKS
def test_the_supply_outlasts_a_reset_goes_off_in_sleep_and_the_button_starts_it(name):
    power, bench = fit_for(name).board.power, bench_for(name, button={100: 1, 100.1: 0})
    bench.pins = {"POWER_HOLD": {0: 1, 50: -1}}
    result = run(bench, 110)
    assert is_running(result.between(1, 50 + power.hold_s))
    assert is_off(result.between(50 + power.hold_s * 1.3, 100))
    assert is_running(result.between(100.5, 100 + power.hold_s))


@PICOS
@pytest.mark.parametrize("port", ["shared", "split"])
def test_a_charger_wakes_it_at_the_simulators_level(name, port):
    wake_v, bench = -fit_for(name).board.power.wake_mv / 1000, asleep(name, port=port, cell_v=2.7)
    pack_v = 2.7 * bench.cells
    bench.charger({50: pack_v + wake_v * 0.8, 60: pack_v + wake_v}, 1)
    result = run(bench, 64)
    assert is_off(result.between(45, 60)) and is_running(result.between(63))


@BOARDS_WITH_DECKS
def test_it_runs_from_its_least_voltage(name):
    bench = bench_for(name)
    bench.cell_v = fit_for(name).board.power.least_v / bench.cells
    assert is_running(run(bench, 5).between(3))


@BOARDS_WITH_DECKS
def test_the_supply_rides_through_a_collapse_of_an_empty_pack(name):
    fit, bench = fit_for(name), beating(bench_for(name, cell_v=2.5, cells_ohm=1))
    bench.pins |= {"CO_PIN": ON, "DO_PIN": ON}
    bench.load(0.01, {STARTED_S: 1})
    result = run(bench, STARTED_S + fit.board.power.ride_through_ms / 1000).between(STARTED_S)
    assert result.volts("PACK_PLUS")[-1] < 2 and result.volts("3V3").min() > 3


@pytest.mark.parametrize("name", ["pico-4s", pytest.param("pico-16s", marks=pytest.mark.slow)])
def test_it_starts_again_when_a_collapsed_pack_recovers(name):
    bench = bench_for(name)
    bench.collapse = 20, 35
    result = run(bench, 40)
    assert is_off(result.between(21, 35)) and is_running(result.between(36))


@PICOS
def test_usb_runs_it_beside_the_pack_and_neither_feeds_the_other(name):
    bench = asleep(name, usb={0: 5, 60: 0}, button={70: 1})
    result = run(bench, 75)
    on_usb, on_the_pack = result.at(59), result.at()
    assert is_running(result.between(1, 60)) and is_running(on_the_pack)
    assert 0 < min(drains_ma(bench, on_usb)) < 0.5 and on_usb.volts("BUCK_5V")[-1] < 4.9
    assert on_the_pack["v(vbus)"][-1] < 0.5


@BOARDS_WITH_DECKS
def test_the_drain_is_what_check_and_the_simulator_have_and_alike_for_every_cell(name):
    budget = budget_of(fit_for(name))
    awake_ma, asleep_ma = budget.drain_ma(with_probes=False)
    bench = bench_for(name, cell_v=3.625)
    bench.pins |= {
        "CO_PIN": {0.5: 1, 30: 0},
        "DO_PIN": {0.5: 1, 30: 0},
        "POWER_HOLD": {0: 1, 30: 0},
    }
    bench.pins |= {"ADC_CS": {0: 1}}
    bench.load(100, {90: 1})
    result = run(bench, 100)
    with_a_load_ma = asleep_ma + budget.drain_through_a_load_ma()
    for seconds, expected_ma in (29, awake_ma), (89, asleep_ma), (100, with_a_load_ma):
        cells_ma = drains_ma(bench, result.at(seconds))
        assert max(cells_ma) == pytest.approx(expected_ma, rel=0.1)
        assert max(cells_ma) - min(cells_ma) < 0.003


@pytest.mark.parametrize("stuck", [0, 1])
def test_the_gates_drop_within_50_ms_of_the_last_heartbeat(stuck):
    bench = beating(bench_for("esp32-4s"))
    beats = {seconds: level for seconds, level in bench.pins["HEARTBEAT"].items() if seconds < 0.97}
    bench.pins = {"CO_PIN": ON, "DO_PIN": ON, "HEARTBEAT": beats | {0.98: 1, 0.981: stuck}}
    bench.pins["LATCH_CLEAR"] = {1.02: 0, 1.03: 0}  # which make ngspice look then
    result = run(bench, 1.04)
    assert min(gates_v(result.at(1.02))) > GATE_ON_V and max(gates_v(result.at(1.031))) < GATE_OFF_V


def test_the_comparators_latch_holds_until_it_is_cleared():
    bench = beating(bench_for("esp32-4s"))
    bench.pins |= {"CO_PIN": ON, "DO_PIN": ON, "LATCH_CLEAR": {1.05: 1, 1.051: 0}}
    bench.load(14.8 / 36 - 0.06, {0.96: 1, 0.97: 0, 1: 1.25, 1.002: 0})
    result = run(bench, 1.06)
    assert [result.at(s).volts("LATCH_STATE")[-1] > 2 for s in (0.99, 1.04, 1.06)] == [1, 0, 1]
    assert [gates_v(result.at(s))[1] > GATE_ON_V for s in (0.99, 1.04, 1.06)] == [1, 0, 1]


@PICOS
def test_the_committed_deck_runs_by_itself(name):
    printed = subprocess.run(
        ["ngspice", "-b", BOARDS / name / f"{name}.cir"], capture_output=True, text=True
    )
    (line,) = (line for line in printed.stdout.splitlines() if line.startswith("peak_a"))
    assert float(line.split()[2]) > 0.9 * fit_for(name).board.power.short_a
