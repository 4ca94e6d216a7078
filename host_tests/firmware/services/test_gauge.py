"""The charge gauge, and how it is kept."""

import pytest

from softbms.chips import resolve
from softbms.services.gauge import Gauge
from support.arbin import arbin_rows, gauge_errors_percent
from support.scenarios import watched


def test_the_gauge_is_seeded_counts_and_is_corrected_at_rest(make_pack):
    pack = make_pack("CM1341-DAT", capacity_mah=100, cell_capacity_mah=80, soc=0.8, exact=True)
    assert pack.read_status()["permille"] == pytest.approx(800, abs=10)
    pack.plug_load(9)
    pack.advance(10)
    pack.unplug_load()
    assert pack.read_status()["permille"] == pytest.approx(550, abs=12)

    gauge = Gauge(resolve("CM1341-DAT", {"capacity_mah": 100}).settings)
    gauge.update(0, 0, 4010)
    for seconds, permille in (1199, 800), (1, 500):
        for _ in range(seconds):
            gauge.update(1000, 0, 3750)
        assert gauge.permille == permille


def test_the_gauge_on_the_cycler_log(real_logs):
    before_full, after_full = gauge_errors_percent(arbin_rows(real_logs))
    assert after_full < 3 < before_full


def lfp_pack(make_pack, **options):
    """Its voltage says little of its charge."""
    pack = make_pack("CM1041-GT", soc=0.75, capacity_mah=100, shunt_mohm=5, **options)
    pack.firmware.services.charge.set_percent(75)
    return pack


def cut_power(pack):
    pack.mcu.lose_power()
    pack.reset()
    pack.advance(0.5)


@pytest.mark.parametrize("board", ["pico-4s", "esp32-4s"])
def test_it_is_kept_across_a_reset_under_load(make_pack, board):
    pack = lfp_pack(make_pack, board=board)
    pack.plug_load(2)
    pack.advance(15)
    before = pack.charge_percent
    pack.reset()
    pack.advance(0.5)
    assert before == pytest.approx(66.7, abs=0.5) == pytest.approx(pack.charge_percent, abs=0.5)


@pytest.mark.parametrize(("rest_s", "error_percent"), [(0, 5), (6, 1)])
def test_it_is_kept_across_a_loss_of_power_and_no_fet_switches_for_that(
    make_pack, rest_s, error_percent
):
    pack = lfp_pack(make_pack)
    events = watched(pack)
    pack.plug_load(4)
    pack.advance(12.5)
    pack.unplug_load()
    pack.advance(rest_s)
    assert events == []
    before = pack.charge_percent
    cut_power(pack)
    assert abs(pack.charge_percent - before) < error_percent and before < 62


@pytest.mark.parametrize(("cell_v", "percent"), [(3.75, 90), (3.4, 5)])
def test_a_figure_that_was_set_is_kept_unless_the_cells_have_changed(make_pack, cell_v, percent):
    pack = make_pack("CM1341-DAT", capacity_mah=3000)
    pack.firmware.services.charge.set_percent(90)
    pack.advance(1)
    pack.set_cell(1, cell_v)
    cut_power(pack)
    assert pack.charge_percent == pytest.approx(percent, abs=1)


@pytest.mark.parametrize(("board", "tap"), [("pico-4s", 2), ("pico-16s", 2), ("pico-16s", 4)])
def test_a_loose_tap_is_no_empty_cell(make_pack, board, tap):
    pack = lfp_pack(make_pack, board=board)
    pack.advance(0.2)
    pack.firmware.services.charge.gauge.update(61_000, 0, round(pack.cell_v[0] * 1000))
    pack.break_wire(tap)
    pack.advance(3)
    assert "open_wire" in pack.faults and pack.charge_percent == 75
    cut_power(pack)
    pack.advance(2)
    assert "open_wire" in pack.faults and pack.charge_percent is None
    pack.mend_wires()
    pack.advance(2)
    assert pack.charge_percent == 75


@pytest.mark.parametrize("skew_v", [0.6, 0.7])
def test_nor_is_a_half_loose_tap_that_shows_as_overcharge(make_pack, skew_v):
    pack = make_pack("lfp", capacity_mah=3000, soc=0.6)
    pack.advance(1)
    percent = pack.charge_percent
    pack.break_wire(2, skew_v=skew_v)
    pack.advance(65)
    assert "overcharge" in pack.faults and pack.charge_percent == percent > 40


def lfp_gauge(permille):
    gauge = Gauge(resolve("lfp", {"capacity_mah": 3000}).settings)
    gauge.set_permille(permille)
    return gauge


def run_for(gauge, seconds, charge_ma, lowest_mv):
    for _ in range(seconds):
        gauge.update(1000, charge_ma, lowest_mv)
    return gauge.permille


@pytest.mark.parametrize("charge_ma", [-3000, 0, 3000])
@pytest.mark.parametrize("loose_mv", [2500, 2990])
def test_a_long_rest_refutes_the_empty_figure_of_a_half_loose_tap(loose_mv, charge_ma):
    gauge = lfp_gauge(500)
    assert run_for(gauge, 1300, 0, loose_mv) < 40
    run_for(gauge, 25, charge_ma, 3290)
    assert run_for(gauge, 1200, 0, 3290) == pytest.approx(500, abs=10)


@pytest.mark.parametrize(
    ("permille", "steps", "true_permille"),
    [
        (500, [(60, 0, 2500), (360, 3000, 3400), (100, 0, 3310)], 100),
        (500, [(60, 0, 2500), (60, 3000, 3300), (300, 0, 3260)], 17),
        (600, [(1300, 0, 3215), (300, 150, 3280), (600, 3000, 3380), (7200, 0, 3275)], 321),
        (1000, [(1300, 0, 3340), (7200, -140, 3338)], 857),
        (1000, [(7200, 0, 3335)], 1000),
        (150, [(1500, 0, 3215 + 120)], 150),
        (60, [(1500, 0, 3100 + 200)], 60),
    ],
)
def test_a_voltage_that_is_lifted_or_flat_leaves_a_right_figure(permille, steps, true_permille):
    gauge = lfp_gauge(permille)
    for step in steps:
        run_for(gauge, *step)
    assert gauge.permille == pytest.approx(true_permille, abs=5)


def test_a_top_tap_that_put_the_board_to_sleep_leaves_no_empty_figure_once_mended(make_pack):
    pack = make_pack("lfp", capacity_mah=3000, soc=0.6, sleep_delay_ms=500, usb=True)
    pack.advance(1)
    percent = pack.charge_percent
    pack.break_wire(4, skew_v=-1)
    pack.advance(5)
    assert "sleep" in pack.faults and pack.charge_percent < 1
    pack.mend_wires()
    pack.advance(3)
    pack.firmware.services.charge.gauge.update(1_200_000, 0, round(pack.cell_v[0] * 1000))
    assert pack.charge_percent == pytest.approx(percent, abs=5)


def test_a_reset_keeps_the_figure_though_the_cells_are_in_doubt(make_pack):
    pack = lfp_pack(make_pack)
    pack.advance(0.2)
    pack.break_wire(2)
    pack.advance(3)
    pack.reset()
    pack.advance(3)
    assert "open_wire" in pack.faults and pack.charge_percent == 75


def test_a_pack_that_sleeps_is_empty_when_it_wakes(make_pack):
    pack = make_pack("CM1341-DAT", capacity_mah=3000, sleep_delay_ms=500)
    pack.set_cell(1, 2.5)
    pack.firmware.services.charge.set_percent(40)
    assert pack.advance(14, until=lambda: not pack.powered)
    pack.plug_charger(0.01)
    pack.advance(1)
    assert pack.charge_percent < 1


def test_noise_in_a_sleeping_pack_is_not_saved(make_pack):
    pack = make_pack("lfp", capacity_mah=3000, sleep_delay_ms=100, usb=True)
    pack.set_cell(1, 2.5, held=True)
    pack.advance(4)
    programs = pack.mcu.flash.programs
    for cell_v in (2.54, 2.5) * 3:
        pack.set_cell(1, cell_v, held=True)
        pack.advance(1)
    assert "sleep" in pack.faults and pack.mcu.flash.programs == programs


def test_a_reading_that_sinks_for_a_second_is_no_rest_voltage():
    gauge = Gauge(resolve("CM1041-GT", {"capacity_mah": 100}).settings)
    gauge.set_permille(750)
    for lowest_mv in [3300] * 700 + list(range(3300, 2300, -100)) + [None] * 700 + [3300]:
        gauge.update(100, 0, lowest_mv)
    assert gauge.permille == 750


def test_a_cycle_takes_40_small_writes_and_no_erase(make_pack):
    pack = make_pack(
        "CM1341-DAT", soc=0.02, capacity_mah=20, cell_capacity_mah=3000, event_log=False
    )
    erases = pack.mcu.flash.erases
    for plug in pack.plug_charger, lambda amps: (pack.unplug_charger(), pack.plug_load(amps)):
        plug(2)
        pack.advance(38)
    assert 30 <= pack.mcu.flash.programs <= 40 and pack.mcu.flash.erases == erases


def test_once_its_flash_is_used_up_no_stale_figure_is_believed(make_pack):
    pack = make_pack("CM1341-DAT", capacity_mah=3000, flash_write_ms=0)
    charge = pack.firmware.services.charge
    for _ in range(2 * 480 + 5):
        charge.set_percent(55)
        charge.save_one(may_erase=False)
    charge.set_percent(45)
    pack.advance(1)
    cut_power(pack)
    assert pack.charge_percent == pytest.approx(50, abs=1)


def test_calibrate_sets_it(softbms):
    flags = "calibrate", "--sim", "--charge-percent"
    result = softbms(*flags, 37.5, "--set", "capacity_mah=3000")
    assert result.status == 0 and "37.5 %" in result.out and "FETs" not in result.err
    assert "capacity_mah" in softbms(*flags, 37).err and "from 0 to 100" in softbms(*flags, 101).err
