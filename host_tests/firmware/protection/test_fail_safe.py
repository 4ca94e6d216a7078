"""Protection, tick by tick, with every driver replaced by a note-taker."""

from collections import Counter
from itertools import pairwise

import pytest

from softbms.core import faults as f
from softbms.core import kernel as k
from softbms.drivers.gates import Gate
from softbms.drivers.guards import ComparatorGuard
from softbms.protection import board_rules
from softbms.protection.vigil import Vigil
from support.note_taker import STORED, Board


@pytest.fixture
def board():
    board = Board().run(30)
    assert board.fets == (1, 1)
    board.calls.clear()
    return board


def test_start_up_waits_for_20_sound_ticks_and_probes_both_sides_first():
    board = Board()
    assert board.fets == (0, 0) and board.state == k.NO_READING
    assert board.called("watch")[-1] == (90,)
    assert board.ticks_until(lambda: board.called("probe")) == 8
    assert board.ticks_until(lambda: board.fets == (1, 1)) == 13
    assert len(board.called("probe")) == len(board.called("mean")) * 2 == 2
    assert len(board.called("feed")) == 21 and board.link.rest_mv == 3700


def test_ticks_beat_and_count_the_uptime_across_the_clocks_wrap(board):
    assert [board.run(1).levels["beat"] for _ in range(4)] == [1, 0, 1, 0]
    for late_us, missed in (999, 0), (1000, 1), (1_000_000_000, 2), (200_000_000, 3):
        board.now_us += late_us
        now = board.run(1).link.snapshot()
        assert (now.uptime_ms, now.missed_ticks) == (board.now_us // 1000, missed)
        assert board.link.uptime_ms == now.uptime_ms


def test_a_clock_that_stops_is_a_failure(board):
    board.period_us = 0
    assert board.ticks_until(lambda: board.fets == (0, 0)) == 5
    assert "clock has stopped" in str(board.protection.link.failure)


def test_neglected_services_are_told_once_a_second_after_five(board):
    assert board.ticks_until(lambda: board.called("schedule"), 7000) == 5970
    assert board.run(2000).called("schedule") == [(board.link.on_neglect,)] * 3
    board.link.check_in()
    assert len(board.run(5000).called("schedule")) == 3 and board.fets == (1, 1)


def changes(link):
    return list(iter(link.next_change, None))


def test_each_change_of_faults_is_queued_with_its_readings_however_brief(board):
    (start,) = changes(board.link)
    assert (start.faults_before, start.faults, start.do) == (k.NO_READING, 0, True)
    board.readings[k.GUARD], board.readings[k.FIRST_CELL_MV + 3] = k.GUARD_TRIPPED, 3456
    board.run(1).readings[k.GUARD] = k.GUARD_ARMED
    board.set_cells(3700)
    trip, release = changes(board.run(40).link)
    assert (trip.faults, trip.co, trip.do) == (f.SHORT_CIRCUIT, True, False)
    assert (trip.cell_mv, trip.uptime_ms) == ([3700, 3700, 3700, 3456], 31)
    assert (release.faults_before, release.faults) == (f.SHORT_CIRCUIT, 0)


def test_a_full_queue_keeps_the_oldest_and_the_latest_and_counts_the_rest(board):
    for _ in range(3):  # so that its end is crossed
        changes(board.link)
        for _ in range(10):
            board.readings[k.GUARD] = k.GUARD_TRIPPED
            board.run(1).readings[k.GUARD] = k.GUARD_ARMED
            board.run(40)
        kept = changes(board.link)
        assert [change.lost_before for change in kept] == [0] * 15 + [4]
        assert kept[-1].uptime_ms > board.link.uptime_ms - 40 and kept[-1].faults == 0


def test_a_hold_turns_a_fet_off_in_a_tick_and_letting_go_never_beats_a_fault(board):
    for held, fets in (
        (f.CO_ON, (0, 1)),
        (f.DO_ON, (1, 0)),
        (f.CO_ON | f.DO_ON, (0, 0)),
        (0, (1, 1)),
    ):
        board.link.held = held
        assert board.link.has_request and board.run(1).fets == fets
        assert not board.link.has_request and board.state & f.ALL_FAULTS == 0
    board.link.held, board.failing = f.DO_ON, f.ADC_FAILED
    board.run(1).link.held = 0
    assert board.run(1).fets == (0, 0)


@pytest.mark.parametrize(("ideal_diodes", "co"), [(0, 0), (f.DO_ON, 0), (f.CO_ON, 1)])
def test_a_hold_yields_to_the_other_current_only_for_an_ideal_diode(ideal_diodes, co):
    board = Board(ideal_diodes=ideal_diodes).run(30)
    board.link.held = f.CO_ON
    assert board.run(1).fets == (0, 1)
    board.set_shunt(10_000)
    assert board.run(10).fets == (co, 1)


def test_an_awake_board_leaves_its_power_hold_alone(board):
    board.protection.sleep.power_hold = board.noting("hold")
    assert not board.run(1500).called("hold")


@pytest.mark.parametrize(("source", "ticks_to_off"), [("failing", 1), ("cells_cause", 2)])
def test_a_failure_is_off_at_once_and_named_until_100_sound_ticks(board, source, ticks_to_off):
    setattr(board, source, f.ADC_FAILED)
    assert board.ticks_until(lambda: board.fets == (0, 0)) == ticks_to_off
    assert board.state == k.NO_READING | f.ADC_FAILED and board.called("tend")[-1][0]
    setattr(board, source, 0)
    board.run(ticks_to_off - 1)
    assert board.ticks_until(lambda: board.state == k.NO_READING) == 81
    assert board.ticks_until(lambda: board.fets == (1, 1)) == 20


def test_a_cell_monitor_that_is_starting_is_waited_for_and_is_no_failure(board):
    board.cells_cause = k.NO_READING
    assert board.run(200).state == k.NO_READING
    board.cells_cause = 0
    assert board.ticks_until(lambda: board.fets == (1, 1)) == 8

    board.cells_cause = f.MONITOR_FAILED
    board.run(2).cells_cause = k.NO_READING
    assert board.ticks_until(lambda: board.state == k.NO_READING) == 82


@pytest.mark.parametrize(
    ("zero_uv", "starts"), [(25_000, True), (-25_000, True), (25_001, False), (-25_001, False)]
)
def test_the_shunts_zero_is_taken_once_and_only_if_believable(zero_uv, starts):
    board = Board()
    board.start_up.needs_shunt_zero, board.readings[k.MEAN_UV] = True, zero_uv
    board.run(15)
    assert not board.called("zero")
    board.run(1).failing = f.ADC_FAILED * starts
    board.run(1).failing = 0
    board.run(150 if starts else 110)
    assert (
        board.called("zero") == [(-zero_uv,)] * starts
        and board.link.shunt_zero_uv == zero_uv * starts
    )
    assert bool(board.state & f.SHUNT_IMPLAUSIBLE) != starts


def test_no_zero_is_taken_from_a_failing_adc():
    board = Board()
    board.start_up.needs_shunt_zero = True
    board.run(15).failing = f.ADC_FAILED
    assert not board.run(1).called("zero")


def test_a_short_that_the_guard_leaves_uncut_is_final_but_a_stalled_guard_is_not(board):
    board.failing = f.GUARD_DEAD
    board.run(3).failing = 0
    assert board.run(101).fets == (1, 1)
    board.set_shunt(240_000)
    assert board.run(20).fets == (1, 1)
    board.set_shunt(240_001)
    assert board.ticks_until(lambda: board.fets == (0, 0)) == 4
    board.set_shunt(0)
    assert board.run(300).fets == (0, 0) and board.state & f.GUARD_DEAD


def test_a_short_that_the_guard_has_cut_is_not_held_against_it(board):
    board.set_shunt(300_000)
    board.readings[k.GUARD] = k.GUARD_TRIPPED
    assert board.run(20).state & f.ALL_FAULTS == f.SHORT_CIRCUIT


@pytest.mark.parametrize(
    ("cell_mv", "shunt_uv", "plausible"),
    [
        (2000, 651_000, 1),
        (2000, 652_000, 0),
        (2000, -130_000, 1),
        (4300, -129_000, 1),
        (4300, -130_000, 0),
        (4300, 652_000, 1),
    ],
)
def test_an_amplifier_at_its_rail_behind_an_open_fet_is_implausible(cell_mv, shunt_uv, plausible):
    board = Board()
    board.set_cells(cell_mv)
    board.run(25).readings[k.SHUNT_UV] = shunt_uv
    assert not board.run(50).state & f.SHUNT_IMPLAUSIBLE
    assert (board.run(1).fets != (0, 0)) == plausible


@pytest.mark.parametrize(
    ("high_mv", "low_mv", "suspect"), [(4601, 2799, 1), (4600, 2799, 0), (4601, 2800, 0)]
)
def test_which_cells_make_a_tap_suspect(board, high_mv, low_mv, suspect):
    board.readings[k.FIRST_CELL_MV], board.readings[k.FIRST_CELL_MV + 1] = high_mv, low_mv
    assert bool(board.run(1).readings[k.NOTES] & f.TAP_SUSPECT) == suspect


@pytest.mark.parametrize(
    ("settings", "high_mv", "low_mv"),
    [
        ({"overcharge_mv": 4800}, 4900, 2800),
        ({"overcharge_mv": 4175}, 4525, 2800),
        ({"chemistry": "lfp"}, 4000, 2800),
        ({"overcharge_mv": 3850, "overcharge_release_mv": 3760, "balance_mv": 3700}, 4000, 2800),
        ({"overdischarge_mv": 1800, "overdischarge_release_mv": 2000}, 4600, 2300),
    ],
)
def test_the_suspect_levels_follow_the_cells(settings, high_mv, low_mv):
    table = board_rules.build(STORED | {"settings": settings})[1]
    for past_high, past_low, suspect in (0, 1, 0), (1, 0, 0), (1, 1, f.TAP_SUSPECT):
        readings = Board().run(30).readings
        readings[k.FIRST_CELL_MV] = high_mv + past_high
        readings[k.FIRST_CELL_MV + 1] = low_mv - past_low
        k.step(table[:], readings, 0)
        assert readings[k.NOTES] & f.TAP_SUSPECT == suspect


def test_an_overcurrent_is_kept_once_do_is_off_and_until_it_clears(board):
    board.readings[k.GUARD], board.readings[k.VM_MV] = k.GUARD_TRIPPED, 14_000
    assert board.run(5).called("keep") == [(f.SHORT_CIRCUIT, (1, 0))]
    assert Board(board.kept_bits).outputs.kept_latches == f.SHORT_CIRCUIT
    board.readings[k.GUARD], board.readings[k.VM_MV] = k.GUARD_ARMED, 0
    assert board.ticks_until(lambda: board.fets == (1, 1)) == 32 - 1  # a scan's lag adds one
    assert board.called("keep")[1:] == [(0, (1, 1))]


def test_spread_ticks_are_never_longer_than_a_millisecond():
    board = Board(takes_one_sample=True)
    due_us = [board.run(1).now_us for _ in range(4000)]
    periods = [later - earlier for earlier, later in pairwise(due_us)]
    assert (min(periods), max(periods)) == (745, 1000)
    for period_us in 500, 745, 872, 1000, 2000:  # each tenth of such a cycle gets its share
        tenths = Counter(time_us % period_us * 10 // period_us for time_us in due_us)
        assert min(tenths[tenth] for tenth in range(10)) > 330


def test_a_loose_tap_is_reported_for_over_an_hour_and_then_the_board_sleeps(board):
    board.readings[k.FIRST_CELL_MV] = 0
    board.ticks_until(lambda: board.state & f.OPEN_WIRE)
    for seconds, asleep in (3600, False), (290, False), (30, True):
        for _ in range(seconds // 10):
            board.now_us += 10_000_000
            board.run(2)
        assert board.state & f.ALL_FAULTS == f.OPEN_WIRE | f.SLEEP * asleep
    assert board.run(1500).levels["hold"] == 0
    board.set_cells(3700)
    board.ticks_until(lambda: board.fets == (1, 1))
    assert board.run(1).levels["hold"] == 1


@pytest.mark.parametrize(
    ("state", "notes", "mean_uv", "rise_mv", "awake_s"),
    [
        (f.OPEN_WIRE, f.CELLS_IN_DOUBT, 0, 0, 3900),
        (f.OPEN_WIRE, 0, 0, 0, None),
        (0, f.CELLS_IN_DOUBT, 0, 0, None),
        (f.OVERCHARGE | f.OVERDISCHARGE, 0, -2000, 0, 3900),
        (f.OVERCHARGE, 0, 0, 0, None),
        (f.OVERDISCHARGE, 0, -1999, 9, 1800),
        (f.OVERDISCHARGE, 0, -1999, 10, 1800 + 1000),
        (f.OVERDISCHARGE, 0, -2000, 0, None),
        (f.OVERDISCHARGE | k.NO_READING, 0, 0, 0, None),
    ],
)
def test_how_long_each_doubt_keeps_a_board_awake(state, notes, mean_uv, rise_mv, awake_s):
    vigil, readings = Vigil(True), k.blank_readings(4)
    readings[k.NOTES], readings[k.MEAN_UV], readings[k.LOWEST_MV] = notes, mean_uv, 2500
    vigil.count(1, 0, readings)
    verdicts = []
    for second in range(1, 5000):
        readings[k.LOWEST_MV] = 2500 + rise_mv * (second >= 1000)
        verdicts.append(vigil.count(1, state, readings))
    assert (verdicts.index(f.SLEEP) if any(verdicts) else None) == awake_s
    assert vigil.count(0, k.NO_READING, readings) == verdicts[-1] and not vigil.count(
        0, 0, readings
    )


def test_a_small_current_keeps_awake_only_a_board_that_cannot_see_its_charger():
    vigil, readings = Vigil(False), k.blank_readings(4)
    assert not any(vigil.count(4000, f.OVERDISCHARGE, readings) for _ in range(2))


@pytest.mark.parametrize(
    ("before_uv", "now_uv", "taken_uv"),
    [
        (400, 2400, 2400),
        (400, 2401, 400),
        (400, -90_000, 400),
        (-20_000, 400, 400),
        (-3000, 3000, 3000),
    ],
)
def test_current_at_a_reset_is_not_taken_for_the_shunts_zero(before_uv, now_uv, taken_uv):
    kept = 0
    for mean_uv in before_uv, now_uv:
        board = Board(kept)
        board.readings[k.MEAN_UV] = mean_uv
        board.start_up.needs_shunt_zero = True
        kept = board.run(21).kept_bits
    assert board.called("zero") == [(-taken_uv,)] and kept & 0xFF == 0 and kept < 1 << 24


@pytest.mark.parametrize(("vm_mv", "starts"), [(-400, True), (-401, False)])
def test_no_zero_is_taken_while_a_motor_feeds_the_load_port(vm_mv, starts):
    board = Board()
    board.start_up.needs_shunt_zero, board.start_up.regeneration_signal = True, k.VM_MV
    board.readings[k.VM_MV] = vm_mv
    board.run(20)
    assert {bool(board.run(1).state & f.SHUNT_IMPLAUSIBLE) for _ in range(300)} == {not starts}


def test_between_naps_co_is_on_only_where_no_pin_can_see_the_charger():
    board = Board(sees_charger=False).run(30)
    board.set_cells(2000)
    board.ticks_until(lambda: board.called("nap"))
    assert board.called("nap") == [(400, (0, 0), 0, None)] and board.run(1).fets == (1, 0)
    assert board.ticks_until(lambda: len(board.called("nap")) == 2) == 140


@pytest.mark.parametrize("signal", [k.VM_MV, k.LD_MV, k.CHAR_MV, k.TEMP_MC, k.TEMP2_MC])
def test_each_noisy_signal_gets_its_band(monkeypatch, signal):
    monkeypatch.setattr(board_rules, "table_of", lambda behaviour, noise: noise)
    assert (
        board_rules.build(STORED)[1][signal]
        == STORED["wiring"]["noise"][1 if signal < k.TEMP_MC else 3]
    )


def test_a_pause_is_off_until_the_next_tick_and_is_no_missed_tick(board):
    def write():
        assert board.fets == (0, 0) and board.tick is None and not board.link.snapshot().co
        assert board.called("watch", "bleeds off") == [("bleeds off",), ("watch", 8000)]
        board.now_us += 400_000
        raise OSError

    with pytest.raises(OSError):
        board.link.do_paused(write)
    assert board.called("watch")[-1] == (90,)
    assert board.run(1).fets == (1, 1) and board.link.snapshot().missed_ticks == 0
    board.now_us += 5000
    assert board.run(1).link.snapshot().missed_ticks == 1


def test_a_pause_that_must_drop_no_load_waits_for_do_to_be_off(board):
    assert not board.link.do_paused(board.noting("write"), only_if_do_is_off=True)
    assert board.fets == (1, 1) and not board.called("write")
    board.link.held = f.DO_ON
    assert board.run(1).link.do_paused(board.noting("write"), only_if_do_is_off=True)
    assert board.called("write") and board.fets == (0, 0) and board.run(1).fets == (1, 0)


def test_sleep_dozes_then_naps_with_everything_off_and_wakes(board):
    def naps():
        return len(board.called("nap"))

    board.set_cells(2000)
    board.ticks_until(lambda: board.state & f.SLEEP)
    assert board.run(1499).fets == (1, 0)
    board.calls.clear()
    assert board.run(1).calls[-8:] == [
        *[("stop_ticks",), ("cut",), ("bleeds off",), ("watch", 8000)],
        *[("inputs rest",), ("rest",), ("nap", 400, (0, 0), 0, None), ("watch", 90)],
    ]
    assert board.run(5).fets == (0, 0) and board.ticks_until(lambda: naps() == 2) == 8

    # It looks for longer while it has no readings, or a delay is running.
    board.failing = f.ADC_FAILED
    assert board.ticks_until(lambda: naps() == 3) == 401
    board.failing = 0
    board.ticks_until(lambda: naps() == 4)
    board.readings[k.TEMP_MC] = 60_000
    assert board.ticks_until(lambda: naps() == 5) == 401

    board.readings[k.TEMP_MC], board.readings[k.VM_MV] = 25_000, -700
    assert board.run(1).fets == (1, 0) and board.levels["hold"] == 1
    board.readings[k.VM_MV] = 0
    assert (
        board.run(1000).fets == (1, 0) and naps() == 5 and board.link.snapshot().missed_ticks == 0
    )


def test_stop_turns_everything_off_whatever_the_gates_believe_and_only_then_the_watchdog(board):
    board.run(1).outputs.co.is_on = board.outputs.do.is_on = False
    board.calls.clear()
    board.protection.stop()
    assert board.fets == (0, 0) and board.levels["beat"] == 0
    assert board.calls == [
        *[("ignore_ctrl_c", True), ("stop_ticks",), ("cut",), ("bleeds off",), ("inputs off",)],
        *[("stop_watching",), ("ignore_ctrl_c", False)],
    ]
    assert board.link.do_paused(board.noting("write")) and board.tick is None


@pytest.mark.parametrize("error", [ZeroDivisionError(), KeyboardInterrupt()])
def test_an_exception_in_the_tick_is_off_at_once_and_for_good(board, error):
    board.failing = error
    assert board.run(1).fets == (0, 0) and board.protection.link.failure is error
    board.failing = 0
    assert board.run(200).fets == (0, 0) and board.calls == [("cut",), ("watch", 8000)]
    board.link.do_paused(lambda: None)
    assert board.tick is None


@pytest.mark.parametrize("wiring", [["pin", 1, 0], ["pin", 2, 0], ["pin", 0, 2]])
def test_a_gate_starts_off_and_only_a_cmos_one_is_written_as_a_level(wiring):
    set_up, written = [], []
    gate = Gate(wiring, set_up.append, written.append)
    gate.switch(True)
    assert gate.is_on
    gate.switch(False)
    gate.switch(True)
    gate.force_off()
    _, on, off = wiring
    expected = ([off, on, off, on, off], []) if 2 in wiring else ([off, off], [on, off, on])
    assert (set_up, written) == expected and not gate.is_on


@pytest.mark.parametrize(("was_on", "stays_set", "tripped"), [(1, 0, 1), (0, 1, 1), (0, 0, 0)])
def test_a_latch_is_cleared_only_behind_our_own_pin(was_on, stays_set, tripped):
    port, states, clears = Board(), iter((0, not stays_set, 1)), []
    guard = ComparatorGuard(
        port.gate(["do", 1, 0]),
        states.__next__,
        lambda level: clears.append((level, port.fets[1])),
    )
    guard.do.switch(bool(was_on))
    guard.read(None, port.readings)
    assert clears == [(1, 0), (0, 0)] and port.readings[k.GUARD] == k.GUARD_ARMED + tripped
    port.readings[k.GUARD] = k.GUARD_TRIPPED
    guard._armed = lambda: 1
    assert guard.read(None, port.readings) == 0 and port.readings[k.GUARD] == k.GUARD_ARMED
