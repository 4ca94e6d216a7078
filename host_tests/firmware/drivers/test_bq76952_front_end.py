"""The boards whose BQ76952 does everything, through the public fixture where that can be."""

import pytest

from softbms.core.faults import DO_ON
from softbms_tools.hardware.budget import budget_of
from support.datasheets import SHEETS
from support.rig import fit_of
from support.scenarios import ms_until, trips, watched

# Each with its part, its cells and its rated current.
BOARDS = {"pico-bq76952evm": ("CM1341-DAT", 7, 6), "libresolar-c1": ("CM13G1-GAL", 16, 70)}


@pytest.fixture(params=BOARDS)
def board(request):
    return request.param


@pytest.fixture
def start(make_pack, board):
    def make(**options):
        part, cells, rated_a = BOARDS[board]
        options = dict(resistance_mohm=0.3, cell_capacity_mah=100_000, exact=True) | options
        pack = make_pack(part, board, cells=cells, **options)
        pack.rated_a, pack.sheet, pack.cells = rated_a, SHEETS[part], cells
        fit = fit_of(part, board, cells=cells)
        pack.promised = {row.name: (row.least, row.most) for row in budget_of(fit).delays()}
        assert pack.co and pack.do
        return pack

    return make


def within(window, measured_ms):
    return window[0] <= measured_ms <= window[-1]


def test_readings_are_true(start):
    pack = start(temp_c=31)
    pack.plug_load(pack.rated_a / 2)
    pack.advance(0.5)
    status = pack.read_status()
    shunt_uv = 10_500 if pack.rated_a == 70 else 3000
    assert status["cell_mv"] == pytest.approx([volts * 1000 for volts in pack.cell_v], abs=1)
    assert status["shunt_uv"] == pytest.approx(shunt_uv, rel=0.01)
    assert status["temp_mc"] == pytest.approx(31_000, abs=150)
    assert pack.circuit.monitor.overruns == 0


def test_cells_are_where_each_board_wires_them(make_pack):
    for board, inputs in ("pico-bq76952evm", 0x8007), ("libresolar-c1", 0x000F):
        assert make_pack("CM1341-DAT", board).circuit.monitor.settings[0x9304] == inputs


@pytest.mark.parametrize("fault", ["overcharge", "overdischarge"])
def test_a_cell_fault_trips_in_the_datasheets_window_and_clears_as_check_says(start, fault):
    pack = start()
    sheet, fet = pack.sheet, "co" if fault == "overcharge" else "do"
    pack.set_cell(pack.cells, (sheet.v_oc + 30 if fet == "co" else sheet.v_od - 60) / 1000, True)
    assert within(getattr(sheet, fault), ms_until(pack, lambda: not getattr(pack, fet)))
    pack.advance(0.5)
    assert pack.faults == (fault,) and pack.co != pack.do
    pack.set_cell(pack.cells, 3.3)
    assert within(pack.promised[f"{fault}_release_ms"], ms_until(pack, lambda: pack.co and pack.do))


@pytest.mark.parametrize(
    ("times_rated", "fault"), [(1.2, "overcurrent_1"), (2.4, "overcurrent_2"), (9, "short_circuit")]
)
def test_an_overcurrent_is_cut_in_time_and_latched_until_its_load_is_gone(
    start, times_rated, fault
):
    pack = start()
    events, start_ms = watched(pack), pack.time_s * 1000
    pack.plug_load(times_rated * pack.rated_a)
    pack.advance(4)
    assert within(getattr(pack.sheet, fault), next(e.ms for e in events if not e.do) - start_ms)
    assert pack.faults == (fault,) and pack.co
    pack.reset()
    pack.advance(1.5)
    assert pack.faults == (fault,) and pack.co
    assert not any(event.do for event in events)
    pack.unplug_load()
    assert ms_until(pack, lambda: pack.do) <= pack.promised[f"{fault}_release_ms"][1]


@pytest.mark.parametrize("phase_ms", range(0, 6, 2))
def test_a_short_that_is_chopped_faster_than_the_chips_delay_is_cut_by_its_mean(start, phase_ms):
    pack = start()
    pack.advance(phase_ms / 1000)
    pack.plug_load(10 * pack.rated_a, pwm_hz=4000, duty=0.6)
    assert ms_until(pack, lambda: not pack.do) < 11
    assert pack.faults == ("short_circuit",)


@pytest.mark.parametrize(("temp_c", "fault"), [(95, "discharge_hot"), (-38, "discharge_cold")])
def test_pulses_with_a_small_mean_are_cut_when_too_hot_or_cold(start, temp_c, fault):
    pack = start()
    pack.plug_load(0.8 * pack.rated_a, pwm_hz=10, duty=0.08)
    pack.set_temperature(temp_c)
    wait_for_a_pulse_ms = 100
    assert ms_until(pack, lambda: not pack.do) <= pack.sheet.temperature[2] + wait_for_a_pulse_ms
    assert fault in pack.faults


@pytest.mark.parametrize("times_rated", [3, 7])
@pytest.mark.parametrize("phase_s", [0.3, 0.34, 0.37])
def test_a_charge_just_before_an_overcurrent_does_not_release_it(start, times_rated, phase_s):
    pack = start()
    pack.plug_charger(0.4 * pack.rated_a)
    pack.advance(phase_s)
    pack.plug_load(times_rated * pack.rated_a, pwm_hz=5000, duty=0.9)
    assert pack.advance(0.3, until=lambda: not pack.do)
    assert not pack.advance(2.5, until=lambda: pack.do)


def test_pwm_in_step_with_the_tick_trips_nothing_and_is_metered(start):
    pack = start(capacity_mah=100_000)
    pack.plug_load(1.5 * pack.rated_a, pwm_hz=1000, duty=0.5)
    assert not pack.advance(2, until=lambda: not pack.do)
    shunt_uv = 15_750 if pack.rated_a == 70 else 4500
    assert pack.read_status()["shunt_uv"] == pytest.approx(shunt_uv, rel=0.12)


@pytest.mark.parametrize("above_pack_v", [0.85, 3])
def test_a_charge_overcurrent_is_latched_until_its_charger_is_gone(start, above_pack_v):
    pack = start(resistance_mohm=0.2)
    pack.advance(0.6)
    events = watched(pack)
    pack.plug_charger(1.2 * pack.rated_a, (sum(pack.cell_v) + above_pack_v) / pack.cells)
    assert within(pack.sheet.charge_overcurrent, ms_until(pack, lambda: not pack.co))
    pack.advance(2)
    assert pack.faults == ("charge_overcurrent",) and trips(events, "charge_overcurrent") == 1
    pack.unplug_charger()
    assert pack.advance(1, until=lambda: pack.co)


def test_a_charge_overcurrent_on_an_empty_pack_is_latched_too(start):
    pack = start()
    pack.set_cell(1, 2.25, held=True)
    pack.advance(1.5)
    events = watched(pack)
    pack.plug_charger(1.2 * pack.rated_a)
    pack.advance(3)
    assert trips(events, "charge_overcurrent") == 1 and not pack.co


def test_a_load_releases_an_overcharge_and_passes_no_body_diode_for_long(start):
    pack = start()
    pack.set_cell(1, pack.sheet.v_oc / 1000 + 0.04, held=True)
    pack.advance(1.5)
    pack.plug_load(pack.rated_a / 2, ripple_hz=100)
    assert ms_until(pack, lambda: pack.co) < 600
    assert not pack.advance(1, until=lambda: not pack.co) and pack.faults == ("overcharge",)
    pack.set_cell(1, pack.sheet.v_oc / 1000 - 0.04, held=True)
    assert pack.advance(0.6, until=lambda: not pack.faults)


@pytest.mark.parametrize("by", ["hold", "pause", "failure"])
def test_do_turning_off_is_no_load_that_releases_an_overcharge(start, by):
    pack = start()
    link = pack.firmware.protection.link
    pack.set_cell(1, pack.sheet.v_oc / 1000 + 0.04, held=True)
    pack.advance(1.5)
    pack.set_cell(1, pack.sheet.v_oc / 1000 - 0.02, held=True)
    pack.advance(0.2)
    if by == "hold":
        link.held = DO_ON
    elif by == "pause":
        link.do_paused(lambda: None)
    else:
        pack.set_front_end("ones")
        pack.advance(0.05)
        pack.set_front_end("ok")
    assert not pack.advance(2, until=lambda: pack.co) and pack.faults == ("overcharge",)
    pack.plug_load(pack.rated_a / 2)
    assert pack.advance(1, until=lambda: not pack.faults)


def test_a_weak_cell_beside_an_overcharged_one_is_not_released_into_its_load(make_pack, board):
    pack = make_pack("li-ion", board, cells=5, resistance_mohm=100, cell_capacity_mah=1e6)
    pack.set_cell(1, 4.3, held=True)
    pack.set_cell(2, 3.2)
    pack.advance(2)
    pack.plug_load(5)
    assert pack.advance(2, until=lambda: not pack.do)
    assert not pack.advance(3, until=lambda: pack.do)


@pytest.mark.parametrize(
    ("spoil", "fault"),
    [
        (lambda pack: pack.set_temperature(56), "charge_hot"),
        (lambda pack: pack.set_temperature(-15), "charge_cold"),
        (lambda pack: (pack.plug_load(5), pack.set_temperature(75)), "discharge_hot"),
        (lambda pack: pack.set_ntc("open"), "ntc_open"),
        (lambda pack: pack.set_ntc("shorted"), "ntc_shorted"),
        (lambda pack: pack.break_wire(2), "open_wire"),
        (lambda pack: pack.break_wire(pack.cells), "open_wire"),
        (lambda pack: (pack.weld("do"), pack.plug_load(5), pack.set_cell(1, 2)), "fet_failed"),
    ],
)
def test_other_faults_are_found_and_clear_again(start, spoil, fault):
    pack = start()
    spoil(pack)
    assert pack.advance(5.3, until=lambda: fault in pack.faults and not pack.co)
    pack.advance(3)
    assert "monitor_failed" not in pack.faults
    for mend in pack.unplug_load, pack.mend_wires, pack.replace_fets:
        mend()
    pack.set_ntc("ok")
    pack.set_temperature(25)
    pack.set_cell(1, 3.3)
    assert pack.advance(6, until=lambda: pack.co and pack.do and not pack.faults)


@pytest.mark.parametrize("failure", ["dead", "zeros", "ones", "frozen"])
def test_a_failed_bus_or_chip_turns_both_fets_off_and_says_so(start, failure):
    pack = start()
    pack.set_front_end(failure)
    most_ms = {"dead": 2000, "frozen": 200}.get(failure, 15)  # the first is the chip's watchdog
    assert ms_until(pack, lambda: not (pack.co or pack.do)) <= most_ms
    assert not pack.advance(3, until=lambda: pack.co or pack.do) and "monitor_failed" in pack.faults
    pack.set_cell(1, 4.3, held=True)
    pack.set_front_end("ok")
    assert not pack.advance(3, until=lambda: pack.co) and pack.do


def test_a_missed_transfer_does_not_drop_the_load(start):
    pack = start()
    events = watched(pack)
    for _ in range(70):
        pack.advance(0.0101)
        pack.set_front_end("dead")
        pack.advance(0.001)
        pack.set_front_end("ok")
    assert events == []


def test_an_order_to_turn_off_that_finds_the_chip_busy_is_sent_again(start):
    pack = start()
    link, chip = pack.firmware.protection.link, pack.circuit.monitor
    chip._busy_until_us = pack.circuit.now_us + 1100
    link.held = DO_ON
    assert ms_until(pack, lambda: not pack.do) < 3.2 and chip.overruns


def test_after_a_hang_the_chips_watchdog_turns_both_fets_off(start):
    pack = start()
    pack.mcu.watch(0)  # as if the MCU's own had failed too
    pack.hang()
    assert 1000 <= ms_until(pack, lambda: not (pack.co or pack.do)) <= 2000
    pack.set_cell(1, 4.3, held=True)
    pack.reset()
    assert not pack.advance(3, until=lambda: pack.co) and pack.faults == ("overcharge",)


@pytest.mark.parametrize("fet", ["co", "do"])
def test_the_chips_own_limits_back_up_readings_that_are_wrong(start, fet):
    pack = start()
    chip, word = pack.circuit.monitor, pack.circuit.monitor._word
    chip._word = lambda register: 3300 if register == 0x14 else word(register)
    level_mv, side = (pack.sheet.v_oc, 1) if fet == "co" else (pack.sheet.v_od, -1)
    pack.set_cell(1, (level_mv + side * 45) / 1000, held=True)
    assert not pack.advance(2.5, until=lambda: not getattr(pack, fet))
    pack.set_cell(1, (level_mv + side * 165) / 1000, held=True)
    assert 2000 <= ms_until(pack, lambda: not getattr(pack, fet)) <= 2200
    assert pack.advance(8, until=lambda: "monitor_failed" in pack.faults)
    assert not pack.advance(2, until=lambda: getattr(pack, fet))


def test_the_chip_cuts_hot_fets(make_pack):
    pack = make_pack("CM13G1-GAL", "libresolar-c1")
    pack.circuit.fet_c = 92
    assert pack.advance(4, until=lambda: not (pack.co or pack.do))


def test_a_stop_and_an_exception_turn_both_fets_off_at_once(start):
    pack = start()
    pack.firmware.protection.stop()
    assert not (pack.co or pack.do) and not pack.advance(1, until=lambda: pack.co or pack.do)
    pack = start()
    pack.firmware.protection.fail(ValueError())
    assert not (pack.co or pack.do)


@pytest.mark.parametrize(("capacitance_uf", "starts"), [(470, True), (47_000, False)])
def test_pre_discharge_fills_a_capacitor_that_would_be_a_short(make_pack, capacitance_uf, starts):
    pack = make_pack("CM13G1-GAL", "libresolar-c1", resistance_mohm=0.3, exact=True)
    pack.reset()
    pack.advance(0.4)
    pack.plug_load(0, capacitance_uf=capacitance_uf)
    pack.advance(1.5)
    assert (pack.do, pack.faults) == (starts, () if starts else ("short_circuit",))


@pytest.mark.parametrize(("cells", "most_ms"), [(16, 106), (8, 423)])
def test_pre_discharge_into_a_short_stays_within_the_resistors_9_joules(make_pack, cells, most_ms):
    pack = make_pack("CM13G1-GAL", "libresolar-c1", cells=cells, resistance_mohm=0.3, exact=True)
    pack.reset()
    pack.advance(0.4)
    pack.short_circuit()
    assert pack.advance(1, until=lambda: pack.current_a)
    assert most_ms - 15 < ms_until(pack, lambda: not pack.current_a) <= most_ms


@pytest.mark.parametrize("waker", ["charger", "button"])
def test_an_empty_pack_sleeps_and_wakes(start, board, waker):
    pack = start(sleep_delay_ms=500, soc=0.1, exact=False)
    pack.set_cell(1, pack.sheet.v_od / 1000 - 0.3, held=True)
    assert pack.advance(2.5, until=lambda: "sleep" in pack.faults)
    pack.advance(2)
    assert not pack.advance(12, until=lambda: pack.co or "sleep" not in pack.faults)
    assert pack.powered == (board != "libresolar-c1") and not (pack.co or pack.do)
    if waker == "button":
        pack.set_cell(1, 3.3)
        pack.press_button()
        assert pack.advance(3, until=lambda: pack.co and pack.do)
    else:
        pack.plug_charger(2)
        assert pack.advance(2, until=lambda: pack.current_a)
        assert not pack.advance(
            9, until=lambda: "sleep" in pack.faults or "no_reading" in pack.faults
        )
        assert pack.current_a == 2


def test_a_c1_is_never_shut_down_beside_a_charger_however_weak(make_pack):
    pack = make_pack("CM13G1-GAL", "libresolar-c1", cells=4, soc=0.1, sleep_delay_ms=500)
    pack.circuit.monitor.terminal_errors_v = 0, 0, 0
    pack.set_cell(1, 2.25, held=True)
    pack.plug_charger(0.25)
    assert not pack.advance(4, until=lambda: "sleep" in pack.faults) and pack.current_a == 0.25
    pack.plug_charger(0.25, volts_per_cell=1)  # a solar panel at dawn
    assert not pack.advance(6, until=lambda: not pack.powered) and "sleep" in pack.faults
    pack.plug_charger(2)
    assert pack.advance(2, until=lambda: pack.current_a == 2)
    pack.unplug_charger()
    assert pack.advance(6, until=lambda: not pack.powered)


def test_what_other_firmware_has_left_in_the_chip_is_set_anew(make_pack):
    pack = make_pack("CM1341-DAT", "libresolar-c1")
    chip = pack.circuit.monitor
    ours = dict(chip.settings)
    chip._bytes |= {0x92FF: 0x07, 0x9335: 3, 0x927B: 12, 0x927C: 8}  # as Libre Solar's does
    chip._start()
    pack.reset()
    assert pack.advance(2, until=lambda: pack.do) and chip.settings == ours


def test_a_charge_passes_no_body_diode_even_past_the_chips_own_limit(start):
    pack = start()
    pack.set_cell(1, 2.0, held=True)
    pack.advance(2.5)
    pack.plug_charger(0.4 * pack.rated_a)
    assert ms_until(pack, lambda: pack.do) < 700 and pack.faults == ("overdischarge",)
    assert not pack.advance(1, until=lambda: not pack.do)
    pack.unplug_charger()
    pack.plug_load(pack.rated_a / 2)
    assert ms_until(pack, lambda: not pack.do) < 15


def test_a_trip_reaches_the_log_and_an_app_can_hold_a_fet_off(start):
    async def main(bms):
        await bms.changed()
        bms.hold_off("co")

    pack = start(app=main)
    pack.plug_load(3 * pack.rated_a)
    pack.advance(3)
    assert [trip["fault"] for trip in pack.events[-1]["trips"]] == ["overcurrent_2"]
    assert not pack.co
