"""Failed FETs, loose taps, resets, lost transfers and sleep, through the public fixture alone."""

import pytest

from softbms.protection import vigil
from support.datasheets import SHEETS
from support.scenarios import ms_until, play, trips, watched

FAMILIES = [
    ("CM1041-DT", "pico-4s"),
    ("CM1341-DAT", "pico-4s"),
    ("CM1341-DAT", "esp32-4s"),
    ("CM1341-DAT", "pico-4s-breadboard"),
    ("CM13G1-DAL", "pico-16s"),
    ("CM13G1-GAL", "esp32-16s"),
]
boards = pytest.mark.parametrize(("part", "board"), FAMILIES)


def faults_seen(events):
    return {fault for event in events for fault in event.faults}


@boards
@pytest.mark.parametrize("fet", ["co", "do"])
def test_a_welded_fet_is_reported_until_its_current_stops(make_pack, part, board, fet):
    pack = make_pack(part, board, shunt_mohm=1, resistance_mohm=1)
    pack.weld(fet)
    pack.set_cell(1, 2.2 if fet == "do" else 4.3, held=True)
    plug = (
        pack.plug_load if fet == "do" else lambda amps, **shape: pack.plug_charger(amps, 5, **shape)
    )
    plug(6, ripple_hz=100)
    assert pack.advance(1.4, until=lambda: pack.faults) and "fet_failed" not in pack.faults
    assert ms_until(pack, lambda: "fet_failed" in pack.faults) <= 300
    assert not pack.advance(0.5, until=lambda: "fet_failed" not in pack.faults)
    assert (pack.co, pack.do) == (fet == "co", fet == "do")
    plug(0)
    assert ms_until(pack, lambda: "fet_failed" not in pack.faults) <= 300


@pytest.mark.parametrize(("amps", "reported"), [(0.7, False), (0.9, True)])
def test_a_failed_fet_needs_the_discharge_detection_level(make_pack, amps, reported):
    pack = make_pack("CM1341-DAT", shunt_mohm=5)
    pack.weld("do")
    pack.set_cell(1, 2.5, held=True)
    pack.plug_load(amps)
    assert pack.advance(2, until=lambda: "fet_failed" in pack.faults) == reported


def test_a_board_with_a_failed_fet_stays_awake_and_blinks_nine_times(make_pack):
    pack = make_pack("CM1341-DAT", sleep_delay_ms=1000, exact=True)
    pack.weld("do")
    pack.set_cell(1, 2.5, held=True)
    pack.plug_load(2)
    pack.advance(4.9 - pack.time_s)
    led = [0]
    pack.on_tick = lambda: led.append(pack.circuit.levels[25])
    pack.advance(5)
    assert pack.faults == ("overdischarge", "fet_failed")
    assert "".join(map(str, led)).count("01") == 9


def test_the_welded_fet_scenario():
    pack, events = play("welded-fet")
    assert trips(events, "fet_failed") == 1 and not pack.faults


@boards
@pytest.mark.parametrize(
    ("times_the_limit", "fault"), [(2.5, "overcurrent_2"), (7, "short_circuit")]
)
def test_a_latched_overcurrent_outlasts_a_reset(make_pack, part, board, times_the_limit, fault):
    pack = make_pack(part, board, shunt_mohm=5, resistance_mohm=1)
    pack.plug_load(times_the_limit * SHEETS[part].v_ec1 / 5)
    assert pack.advance(0.3, until=lambda: fault in pack.faults)
    for _ in range(2):
        pack.reset()
        assert not pack.advance(0.8, until=lambda: pack.do or fault not in pack.faults)
        assert pack.faults == (fault,)
    pack.unplug_load()
    assert ms_until(pack, lambda: pack.do) <= SHEETS[part].overcurrent_release[2]
    pack.reset()
    pack.plug_load(1)
    assert pack.advance(0.8, until=lambda: pack.do)


@pytest.mark.parametrize("usb", [False, True])
def test_a_collapsed_pack_browns_the_board_out_and_it_starts_again_with_the_pack(make_pack, usb):
    pack = make_pack("CM1341-DAT", usb=usb, cell_capacity_mah=100_000)
    pack.weld("do")
    pack.short_circuit()
    pack.advance(0.02)
    assert pack.powered == usb and not pack.co or usb
    pack.advance(10)
    pack.unplug_load()
    pack.replace_fets()
    pack.set_temperature(25)
    assert pack.advance(2, until=lambda: pack.co and pack.do)


def test_the_button_starts_a_board_that_has_switched_itself_off(make_pack):
    pack = make_pack("CM1341-DAT", sleep_delay_ms=500)
    pack.set_cell(1, 2.5, held=True)
    assert pack.advance(15, until=lambda: not pack.powered)
    pack.set_cell(1, 3.7)
    assert not pack.advance(2, until=lambda: pack.powered)
    pack.press_button()
    assert pack.advance(1, until=lambda: pack.co and pack.do)


@boards
@pytest.mark.parametrize("place", ["bottom", "middle", "top"])
def test_a_loose_tap_is_reported_as_that_and_nothing_else(make_pack, part, board, place):
    sheet, pack = SHEETS[part], make_pack(part, board, soc=0.9, sleep_delay_ms=500)
    events = watched(pack)
    pack.break_wire({"bottom": 1, "middle": 3, "top": sheet.cells}[place])
    assert ms_until(pack, lambda: pack.faults) <= sheet.open_wire[2]
    pack.advance(2)
    assert min(pack.read_status()["cell_mv"]) >= 0
    pack.mend_wires()
    assert ms_until(pack, lambda: pack.co and pack.do) <= sheet.open_wire_release[2] + 25
    pack.advance(1.2)
    assert faults_seen(events) == {"open_wire"}


@pytest.mark.parametrize(
    ("part", "settings"),
    [("CM1041-GT", {}), ("CM13G1-GAL", {}), ("lifepo4", {})],
)
def test_a_half_loose_tap_on_lfp(make_pack, part, settings):
    pack = make_pack(part, **settings)
    events = watched(pack)
    pack.break_wire(2, skew_v=1.15)
    pack.advance(5.5)
    assert faults_seen(events) == {"open_wire"} and not (pack.co or pack.do)


def test_a_loose_tap_comes_before_faults_that_were_there_already(make_pack):
    pack = make_pack("CM1341-DAT")
    pack.plug_load(25)
    pack.break_wire(2)
    pack.advance(4)
    assert pack.faults == pack.read_status()["faults"] == ("open_wire", "overcurrent_2")


def test_a_tap_that_rattles_is_found(make_pack):
    pack = make_pack("CM1341-DAT")
    for _ in range(20):
        pack.break_wire(2, skew_v=1.5)
        pack.advance(0.06)
        pack.mend_wire(2)
        pack.advance(0.06)
    assert pack.faults == ("open_wire",)


@pytest.mark.parametrize("part", ["CM1041-DT", "CM1241-BNB", "CM1341-DAT"])
@pytest.mark.parametrize(("loose_ms", "sound_ms"), [(2, 80), (20, 60), (20, 1.5), (3, 3)])
def test_a_tap_that_rattles_hides_no_other_cell(make_pack, part, loose_ms, sound_ms):
    pack = make_pack(part)
    pack.set_cell(4, 4.4, held=True)
    events = watched(pack)
    while pack.time_s < 2.5:
        pack.break_wire(2, skew_v=1.5)
        pack.advance(loose_ms / 1000)
        pack.mend_wire(2)
        pack.advance(sound_ms / 1000)
    late_ms = SHEETS[part].open_wire[1] + 100 if part == "CM1341-DAT" else 1300
    assert not events.at(late_ms).co and not any(e.co for e in events if e.ms > late_ms)


def test_a_pack_that_reads_both_full_and_empty_does_not_sleep(make_pack):
    pack = make_pack("CM1341-DAT", soc=0.2, sleep_delay_ms=500)
    pack.break_wire(2, skew_v=1.0)
    assert not pack.advance(3, until=lambda: "sleep" in pack.faults) and not pack.do
    pack.mend_wires()
    assert pack.advance(0.4, until=lambda: pack.co and pack.do)


@pytest.mark.parametrize(("part", "board"), [FAMILIES[1], FAMILIES[4]])
def test_a_board_that_gave_up_on_a_tap_recovers_while_it_has_power(
    make_pack, monkeypatch, part, board
):
    monkeypatch.setattr(vigil, "LOOSE_TAP_S", 1)
    pack = make_pack(part, board, usb=True)
    pack.break_wire(2)
    assert pack.advance(8, until=lambda: "sleep" in pack.faults)
    assert not pack.advance(5, until=lambda: "sleep" not in pack.faults)
    pack.mend_wires()
    assert ms_until(pack, lambda: pack.co and pack.do) <= SHEETS[part].open_wire_release[2] + 1000


def test_a_drift_of_the_shunts_zero_does_not_keep_an_empty_pack_awake(make_pack, monkeypatch):
    monkeypatch.setattr(vigil, "TRICKLE_S", 3)
    pack = make_pack("CM1341-DAT", port="split", sleep_delay_ms=500)
    pack.circuit.analog.stuck_shunt_v = -0.001
    pack.set_cell(1, 2.5)
    assert not pack.advance(3, until=lambda: "sleep" in pack.faults)
    assert pack.advance(14, until=lambda: not pack.powered)


@pytest.mark.parametrize("first_start", [False, True])
def test_a_start_during_regeneration_does_not_let_a_frozen_pack_charge(make_pack, first_start):
    pack = make_pack("CM1341-DAT", port="split")
    pack.regenerate(4)
    if first_start:
        pack.mcu.lose_power()
    pack.reset()
    pack.advance(0.6)
    pack.regenerate(0)
    pack.plug_charger(2)
    pack.set_temperature(-15)
    pack.advance(1.3)
    assert pack.faults == ("charge_cold",) and pack.current_a == 0


@pytest.mark.parametrize("amps", [3, 8])
def test_a_failed_fet_is_still_reported_after_a_reset(make_pack, amps):
    pack = make_pack("CM1341-DAT")
    pack.weld("do")
    pack.set_cell(1, 2.5, held=True)
    pack.plug_load(amps)
    pack.reset()
    pack.advance(0.7)
    assert pack.faults == ("overdischarge", "fet_failed")


def test_every_loose_tap_must_be_mended_and_a_pulled_connector_is_no_adc_failure(make_pack):
    pack = make_pack("CM1041-DT")
    pack.plug_charger(1)
    for tap in 1, 2, 3, 4:
        pack.break_wire(tap)
    events = watched(pack)
    for tap in 2, 4, 1, 3:
        pack.advance(2)
        assert pack.faults == ("open_wire",)
        pack.mend_wire(tap)
    pack.advance(0.01)
    assert pack.faults == () and faults_seen(events) == {"open_wire"}


@boards
@pytest.mark.parametrize("reversed_", [False, True])
def test_a_dead_or_reversed_cell_is_cut_off_as_soon_as_a_low_one(make_pack, part, board, reversed_):
    sheet, pack = SHEETS[part], make_pack(part, board)
    pack.advance(0.25)
    if reversed_:
        pack.reverse_cell(sheet.cells)
    else:
        pack.set_cell(2, 0.05, held=True)
    assert ms_until(pack, lambda: not (pack.co or pack.do)) <= sheet.overdischarge[2]
    assert pack.faults == ("open_wire",)


@pytest.mark.slow
def test_a_loose_tap_waits_an_hour_to_be_mended_and_then_the_board_powers_off(make_pack):
    mended, left = make_pack("CM1341-DAT", soc=0.9), make_pack("CM1341-DAT", soc=0.9)
    for pack in mended, left:
        pack.break_wire(4)
        pack.advance(3600)
        assert pack.faults == ("open_wire",)
    mended.mend_wires()
    assert mended.advance(1, until=lambda: mended.co and mended.do)
    assert left.advance(400, until=lambda: not left.powered) and min(left.cell_v) > 4


@pytest.mark.parametrize(("part", "board"), [*FAMILIES, ("CM1341-DAT", "esp32-4s-breadboard")])
@pytest.mark.parametrize("port", ["shared", "half_split", "split"])
@pytest.mark.parametrize("usb", [False, True])
def test_a_sleeping_pack_charges(make_pack, part, board, port, usb):
    pack = make_pack(part, board, port=port, usb=usb, soc=0.2, sleep_delay_ms=600)
    pack.set_cell(1, SHEETS[part].v_od / 1000 - 0.2, held=True)
    assert pack.advance(2.5, until=lambda: "sleep" in pack.faults)
    pack.advance(11)
    assert pack.powered == (usb or "breadboard" in board)
    pack.plug_charger(0.3)
    assert ms_until(pack, lambda: "sleep" not in pack.faults and pack.current_a) <= 1000
    pack.advance(2.1)  # the event log writes once, with both FETs off, where it sees no current
    assert not pack.advance(1.5, until=lambda: "sleep" in pack.faults) and pack.current_a == 0.3


@boards
@pytest.mark.parametrize("failure", ["dead", "zeros", "ones"])
def test_a_missed_transfer_does_not_drop_the_load(make_pack, part, board, failure):
    pack = make_pack(part, board, exact=True)
    pack.plug_load(3)
    events = watched(pack)
    for _ in range(16):  # on every step of the ADC's round and of the monitor's sweep
        pack.advance(0.0163)
        pack.set_front_end(failure)
        pack.advance(0.001)
        pack.set_front_end("ok")
    assert all(event.co and event.do for event in events)


@pytest.mark.parametrize(("part", "board"), FAMILIES)
@pytest.mark.parametrize("failure", ["dead", "zeros", "ones"])
def test_a_front_end_that_stays_silent_is_off_within_10_ms(make_pack, part, board, failure):
    pack = make_pack(part, board, exact=True)
    for phase_ms in range(8):
        assert pack.advance(1, until=lambda: pack.co and pack.do)
        pack.advance(0.02 + phase_ms / 1000)
        pack.set_front_end(failure)
        assert ms_until(pack, lambda: not (pack.co or pack.do)) <= 10
        pack.set_front_end("ok")


@pytest.mark.parametrize(("part", "board"), [FAMILIES[1], FAMILIES[4]])
def test_a_front_end_that_fails_half_the_time_is_not_trusted(make_pack, part, board):
    pack = make_pack(part, board, exact=True)
    for _ in range(10):
        for state in "dead", "ok":
            pack.set_front_end(state)
            pack.advance(0.001)
    assert not (pack.co or pack.do)


def test_an_event_write_on_16_cells_causes_no_event(make_pack):
    pack = make_pack("CM13G1-GAL")
    pack.plug_load(120)
    pack.advance(8)
    assert [trip["fault"] for event in pack.events for trip in event["trips"]] == ["overcurrent_2"]
