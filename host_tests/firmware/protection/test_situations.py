"""What BMS users meet, with the real firmware in closed loop. Each has a built-in scenario."""

from itertools import combinations

import pytest

from softbms.core.kernel import FIRST_CELL_MV
from support.datasheets import ONE_OF_EACH_FAMILY, SHEETS
from support.scenarios import ms_until, play, trips, watched

WITH_CURRENT = ("CM1041-DT", "CM1341-DAT", "CM13G1-DAL")
TOUR = (
    *("overcurrent_1", "overcurrent_2", "short_circuit", "discharge_hot", "overdischarge"),
    *("overcharge", "charge_overcurrent", "charge_cold", "open_wire"),
)


@pytest.mark.parametrize("part", [*ONE_OF_EACH_FAMILY, "CM1041-DT"])
def test_the_tour_shows_each_protection_trip_and_recover(part):
    _, events = play("tour", part)
    sheet = SHEETS[part]
    for fault in (fault for fault in TOUR if hasattr(sheet, fault)):
        assert events.release_ms(fault), fault
    assert events[-1].co and events[-1].do and not events[-1].faults


@pytest.mark.parametrize("part", ONE_OF_EACH_FAMILY[2:] + ("CM1041-DT",))
def test_a_full_cell_that_sags_does_not_chatter(part):
    pack, events = (
        play("full-cell-sags", part, balancing=False)
        if "13" in part
        else play("full-cell-sags", part)
    )
    assert trips(events, "overcharge") == 1
    assert not pack.co and max(pack.cell_v) < SHEETS[part].v_oc / 1000


@pytest.mark.parametrize("part", WITH_CURRENT)
def test_a_cold_pack_on_a_charger_trips_once_and_holds(part):
    pack, events = play("cold-charge", part)
    assert trips(events, "charge_cold") == 1
    assert not any(event.co for event in events if event.ms >= events.trip_ms("charge_cold"))
    assert pack.current_a == 0


@pytest.mark.parametrize(
    ("part", "board", "settings"),
    [
        ("CM1040-DT", None, {}),
        ("CM1341-DAT", None, {}),
        ("CM1341-DAT", None, {"ideal_diode": True}),
        ("CM1341-DAT", "pico-4s-breadboard", {}),
        ("CM1341-DAT", "esp32-4s", {}),
        ("CM13G1-DAL", None, {}),
        pytest.param("CM13G1-DAL", None, {"port": "half_split"}, marks=pytest.mark.slow),
        pytest.param("CM13G1-DAL", None, {"port": "split"}, marks=pytest.mark.slow),
    ],
)
def test_a_charger_wakes_a_sleeping_pack_and_charges_it(part, board, settings):
    pack, events = play("sleep-and-wake", part, board, **settings)
    plugged_ms = events.trip_ms("sleep") + 10_000
    assert not events.at(plugged_ms).co and not events.at(plugged_ms).do
    assert next(e.ms for e in events if e.ms > plugged_ms and e.co) < plugged_ms + 1000
    assert trips(events, "sleep") == 1 and "overdischarge" not in pack.faults
    assert pack.current_a == pytest.approx(0.5)


def test_a_board_that_stays_powered_naps_and_still_wakes_within_a_second(make_pack):
    for part in ("CM1341-DAT", "CM13G1-DAL"):
        pack = make_pack(part, usb=True, sleep_delay_ms=500, exact=True)
        pack.set_cell(1, 2.6)
        pack.advance(5)
        ticks = []
        pack.on_tick = lambda ticks=ticks: ticks.append(1)
        pack.advance(4.3)
        assert "sleep" in pack.faults and len(ticks) < (200 if part == "CM1341-DAT" else 1500)
        pack.plug_charger(1)
        assert ms_until(pack, lambda pack=pack: pack.co) < 1000


@pytest.mark.parametrize("part", WITH_CURRENT)
def test_ideal_diode_takes_20_amps_off_the_body_diode(part):
    def heat_and_charge(**settings):
        charge_a = []
        pack, _ = play(
            "body-diode", part, each_tick=lambda p: charge_a.append(p.current_a), **settings
        )
        assert min(charge_a) == -20 and "overcharge" in pack.faults and not pack.co
        return pack.circuit.pack.diode_joules, sum(amps > 0 for amps in charge_a[-500:])

    assert heat_and_charge() == (pytest.approx(0.7 * 20 * 2, rel=0.01), 0)
    joules, reversed_ticks = heat_and_charge(ideal_diode=True)
    assert joules < 0.1 and reversed_ticks <= 3


def test_ideal_diode_turns_do_on_for_a_charger_and_off_as_the_current_fades(make_pack):
    pack = make_pack("CM1341-DAT", ideal_diode=True, exact=True)
    pack.set_cell(1, 2.4)
    pack.advance(1.2)
    pack.plug_charger(3)
    assert ms_until(pack, lambda: pack.do) < 7
    pack.plug_charger(0.4)
    assert ms_until(pack, lambda: not pack.do) < 2
    assert "overdischarge" in pack.faults and pack.current_a > 0


def test_a_sagging_bleed_trips_nothing_and_does_not_spread():
    sags = []

    def measure(pack):
        circuit = pack.circuit
        taps = circuit.harness.tap_v(pack.cell_v, circuit.pack.bleed_a)
        sags.append([round(taps[n + 1] - taps[n] - pack.cell_v[n], 2) for n in range(3)])

    _, events = play("bleed-sag", exact=True, each_tick=measure)
    assert [0.08, -0.19, 0.08] in sags
    assert {event.balance for event in events} == {(), (2,)}
    assert {event.faults for event in events[1:]} == {()}


def loose_tap_cases():
    for part in ("CM1040-DT", "CM1241-BNB", "CM1341-DAT"):
        for count in (1, 2, 3, 4):
            yield from ((part, "pico-4s", taps) for taps in combinations((1, 2, 3, 4), count))
    yield from (("CM13G1-DAL", "pico-16s", taps) for taps in ((1,), (8,), (15,), (16,), (3, 4, 9)))
    for board in ("pico-4s-breadboard", "esp32-4s"):
        yield from (("CM1341-DAT", board, (tap,)) for tap in (1, 3, 4))


@pytest.mark.parametrize(("part", "board", "taps"), list(loose_tap_cases()))
def test_a_loose_tap_is_found_in_time_and_nothing_bleeds(make_pack, part, board, taps):
    sheet = SHEETS[part]
    pack = make_pack(part, board, soc=[0.97, 0.9], event_log=False)
    pack.advance(0.1 + taps[0] * 0.0713)
    for tap in taps:
        pack.break_wire(tap)
    least, _, most = sheet.open_wire
    assert least <= ms_until(pack, lambda: "open_wire" in pack.faults) <= most
    events, drawn_a = watched(pack), []
    pack.on_tick = lambda: drawn_a.append(sum(pack.circuit.pack.bleed_a))
    pack.advance(0.5)
    assert not (
        pack.co or pack.do or any(e.co or e.do or e.balance for e in events) or any(drawn_a)
    )
    pack.mend_wires()
    least, _, most = sheet.open_wire_release
    slack_ms = 0 if most - least > 4 or most == 3 else 25
    assert least <= ms_until(pack, lambda: "open_wire" not in pack.faults) <= most + slack_ms


def test_without_probing_a_loose_tap_would_go_on_reading_well(make_pack):
    pack = make_pack("CM13G1-DAL")
    pack.circuit.harness._bleed_ohm = 1e12
    pack.break_wire(8)
    pack.advance(5.3)
    assert "open_wire" not in pack.faults


@pytest.mark.parametrize("part", ["CM1040-AT", "CM1241-BNB", "CM1341-DAT", "CM13G1-DAL"])
def test_neighbours_at_4_87_and_2_57_volts(make_pack, part):
    pack = make_pack(part, soc=0.457)
    pack.break_wire(2, skew_v=1.15)
    assert ms_until(pack, lambda: "open_wire" in pack.faults) <= SHEETS[part].open_wire[2]
    assert pack.readings[FIRST_CELL_MV:][1:3].tolist() == pytest.approx([4870, 2570], abs=15)
    assert not (pack.co or pack.do or pack.balance)


def test_the_loose_taps_scenario():
    pack, events = play("loose-taps")
    assert trips(events, "open_wire") == 6 and not pack.faults


@pytest.mark.parametrize("part", WITH_CURRENT)
def test_inrush_trips_only_when_longer_than_its_tier(part):
    _, events = play("motor-inrush", part)
    for tier, fault in enumerate(("overcurrent_1", "overcurrent_2", "short_circuit")):
        longer_starts_ms = 300 + (2 * tier + 1) * 1600
        assert trips(events, fault) == 1
        assert 0 < events.trip_ms(fault) - longer_starts_ms < 1100


@pytest.mark.parametrize("part", WITH_CURRENT)
def test_an_unplugged_ntc_is_steadily_open_and_a_shorted_one_is_a_fault(part):
    pack, events = play("ntc-faults", part)
    assert trips(events, "ntc_open") == trips(events, "ntc_shorted") == 1
    assert not trips(events, "charge_cold") and not trips(events, "discharge_cold")
    for ms in (3000, 8200, 11_310, 14_200):
        assert not events.at(ms).co and not events.at(ms).do
    assert pack.co and pack.do


@pytest.mark.parametrize(
    ("part", "board"),
    [("CM1341-DAT", "pico-4s"), ("CM1241-BNB", "esp32-4s"), ("CM13G1-DAL", "pico-16s")],
)
def test_a_dead_front_end_turns_everything_off_until_it_is_back(part, board):
    _, events = play("dead-front-end", part, board)
    assert not any(event.co or event.do for event in events if event.ms < 800)
    for dies_ms in (1500, 2500, 3500, 4500):
        within_ms = 120 if (dies_ms, board) == (4500, "pico-16s") else 5
        assert events.at(dies_ms - 1).co and events.at(dies_ms - 1).do
        for event in [events.at(dies_ms + within_ms)] + [
            e for e in events if within_ms < e.ms - dies_ms < 500
        ]:
            assert not event.co and not event.do
            # An ADC that reads zero may first be taken for a shorted NTC.
            assert {"adc_failed", "monitor_failed", "ntc_shorted"} & set(event.faults)
        named = events.at(dies_ms + max(within_ms, 10)).faults
        assert {"adc_failed", "monitor_failed"} & set(named)
    assert events[-1].co and events[-1].do


@pytest.mark.parametrize("board", ["pico-4s-breadboard", "esp32-4s-breadboard"])
@pytest.mark.parametrize("state", ["zeros", "ones"])
def test_an_on_chip_adc_at_a_rail_turns_everything_off(make_pack, board, state):
    pack = make_pack("CM1341-DAT", board)
    pack.set_front_end(state)
    assert ms_until(pack, lambda: not pack.co and not pack.do) < 60


BAD_PACKS = {
    "overcharge": (lambda pack: pack.set_cell(2, 4.4), "charge"),
    "overdischarge": (lambda pack: pack.set_cell(2, 2.2), "discharge"),
    "dead cell": (lambda pack: pack.set_cell(2, 1.2), "both"),
    "cold": (lambda pack: pack.set_temperature(-15), "charge"),
    "hot": (lambda pack: pack.set_temperature(80), "both"),
    "open ntc": (lambda pack: pack.set_ntc("open"), "both"),
    "loose tap": (lambda pack: pack.break_wire(2), "both"),
    "half-loose tap": (lambda pack: pack.break_wire(2, skew_v=1.2), "both"),
}


@pytest.mark.parametrize("part", ["CM1341-DAT", "CM13G1-DAL"])
@pytest.mark.parametrize("bad", BAD_PACKS)
@pytest.mark.parametrize("flow", ["charge", "discharge"])
def test_no_reset_lets_current_through_a_bad_pack(make_pack, part, bad, flow):
    spoil, forbidden = BAD_PACKS[bad]
    pack = make_pack(part)
    pack.plug_charger(2) if flow == "charge" else pack.plug_load(6)
    spoil(pack)
    pack.reset()
    amps = []
    pack.on_tick = lambda: amps.append(abs(pack.current_a))
    for wait_s in (0.1, 0.301, 0.311, 0.322, 0.45, 0.7, 1.5):
        pack.advance(wait_s)
        pack.reset()
    assert any(amps) == (forbidden not in (flow, "both"))


def test_the_reset_loop_scenario():
    _, events = play("reset-loop")
    assert trips(events, "overdischarge") == 5
    assert not any(event.do for event in events if event.ms > events.trip_ms("overdischarge"))
