"""The firmware on real MicroPython in the emulated RP2040, judged at its pins.

The emulator is some 10 times slower than a Pico, so the quick set shortens the long delays with
the chip's own capacitors. `pytest -m slow` runs the datasheets' defaults.
"""

import json
import sys
from itertools import pairwise

import pytest

from softbms import storage
from softbms.services.events import is_log_file
from softbms_tools.hardware.files import load_board
from softbms_tools.hardware.model import Guard, Output, Shunt
from softbms_tools.install import filelist
from softbms_tools.install.build import configuration_files, firmware_files
from softbms_tools.protocol.eventlog import decode
from support import ROOT, TESTS
from support.datasheets import SHEETS
from support.ideal_chip import ShuntFilter
from support.pico import Pico
from support.rig import Rig, fit_of

pytestmark = pytest.mark.usefixtures("pico_image")
SOFTBMS = (sys.executable, "-m", "softbms_tools")
QUICK = ("c_toc_nf=4", "c_tod_nf=4", "c_tec_nf=10", "sleep_delay_ms=150", "jbd=true")
QUICK_SCALES = {
    "overcharge": 0.04,
    "overdischarge": 0.04,
    "overcurrent_1": 0.1,
    "overcurrent_2": 0.1,
}
DREQ_PIO_RX, DREQ_ADC = 4, 36
slow = pytest.mark.slow


def flash(rig, part, *settings, board="pico-4s", app=None, **options):
    flags = ("--board", board, "--part", part, *(("--set", *settings) if settings else ()))
    flags += ("--app", app) if app else ()
    return rig.pico.serve([*SOFTBMS, "flash", *flags, "--port", "{port}"], **options)


def started(part, board="pico-4s", files=None, **settings):
    rig = Rig(fit_of(part, board, **settings), files=files)
    rig.ms_until(2500, co=True, do=True)
    return rig


def everything_off(rig):
    return not (rig.co or rig.do or rig.bleeding)


def fet_edges(rig, since):
    return [edge for edge in rig.edges[since:] if edge[1] != "bleed"]


def events_on(rig):
    return decode(map(rig.pico.read_file, filter(is_log_file, rig.pico.file_names())))


def periods_us(rig):
    return [after - before for before, after in pairwise(rig.feeds_us)]


def channels_paced_by(rig, request):
    return [channel for channel in rig.pico.mcu.dma.channels if channel.treq == request]


def within(window, measured_ms, scale=1):
    """Where a datasheet gives no window, ours is 2 ms each way and the wait to be sampled."""
    least, typical, most = window
    if most - least == 4 and typical - least == 2:
        return typical * scale - 2 <= measured_ms <= typical * scale + 5
    return least * scale <= measured_ms <= most * scale


def cases(sheet):
    """Each fault: its cause, its cure, the FET to watch, and its two windows."""

    def cell(volts):
        return lambda rig: rig.set_cell(sheet.cells, volts, held=True)

    def shunt(mv):
        return lambda rig: rig.set_shunt_mv(mv)

    def temperature(celsius, shunt_mv=0, second_ntc=False):
        return lambda rig: (rig.set_shunt_mv(shunt_mv), rig.set_temperature(celsius, second_ntc))

    yield "overcharge", cell(4.4), cell(3.5), "co", sheet.overcharge, sheet.overcharge_release
    yield (
        "overdischarge",
        cell(2.0),
        cell(3.5),
        "do",
        sheet.overdischarge,
        sheet.overdischarge_release,
    )
    loose, mended = lambda rig: rig.break_wire(sheet.cells), lambda rig: rig.mend_wires()
    if not hasattr(sheet, "inhibit"):
        yield "open_wire", loose, mended, "co", sheet.open_wire, sheet.open_wire_release
    else:
        yield "inhibit", cell(1.2), cell(3.5), "co", sheet.inhibit, sheet.inhibit_release
    if hasattr(sheet, "v_ec1"):
        for fault, level in (
            ("overcurrent_1", "v_ec1"),
            ("overcurrent_2", "v_ec2"),
            ("short_circuit", "v_short"),
        ):
            # A short's window is for the datasheets' own step, to 0.8 V.
            cause = shunt(800 if fault == "short_circuit" else getattr(sheet, level) * 1.2)
            yield fault, cause, shunt(0), "do", getattr(sheet, fault), sheet.overcurrent_release
        windows = sheet.charge_overcurrent, sheet.charge_overcurrent_release
        yield "charge_overcurrent", shunt(sheet.v_cha * 1.3), shunt(0), "co", *windows
    if hasattr(sheet, "temperature"):
        windows = sheet.temperature, sheet.temperature_release
        yield (
            "ntc_open",
            lambda rig: rig.set_ntc("open"),
            lambda rig: rig.set_ntc("ok"),
            "do",
            *windows,
        )
        for fault, by_c in (
            ("charge_hot", 5),
            ("charge_cold", -5),
            ("discharge_hot", 5),
            ("discharge_cold", -5),
        ):
            if hasattr(sheet, fault):
                flowing = fault.startswith("dis")
                cause = temperature(getattr(sheet, fault)[0] + by_c, 10 * flowing)
                yield fault, cause, temperature(25), "do" if flowing else "co", *windows
        if hasattr(sheet, "lock"):
            yield (
                "second_ntc_hot",
                temperature(90, 0, True),
                temperature(25, 0, True),
                "do",
                *windows,
            )
            yield (
                "locked",
                lambda r: r.set_lock(True),
                lambda r: r.set_lock(False),
                "do",
                sheet.lock,
                sheet.lock,
            )


def check_windows(rig, sheet, scales, only=None):
    for fault, cause, cure, fet, trip_window, release_window in cases(sheet):
        if only and fault not in only:
            continue
        scale = scales.get(fault, 1)
        if fault.startswith("discharge_"):
            rig.set_shunt_mv(10)
            rig.run_ms(10)
        cause(rig)
        trip_ms = rig.ms_until(trip_window[2] + 10, **{fet: False})
        rig.run_ms(3.3)
        cure(rig)
        release_ms = rig.ms_until(release_window[2] + 10, **{fet: True})
        print(f"{sheet.part} {fault}: trips in {trip_ms:.3f} ms, clears in {release_ms:.3f} ms")
        assert within(trip_window, trip_ms, scale) and within(release_window, release_ms, scale), (
            fault
        )
        rig.pico.run_until(lambda: rig.co and rig.do, 1500)
        rig.run_ms(12)
    assert not rig.pico.watchdog_resets_us


def quick_fit():
    return fit_of("CM1041-DT", **dict(setting.split("=") for setting in QUICK))


def users_files():
    calibration = storage.encode("calibration", {"board": "pico-4s", "channels": {"tap1": [1, 0]}})
    old_events = (TESTS / "stored_v1" / "events0.dat").read_bytes()
    return {"calibration.dat": calibration, "events3.dat": old_events}


@slow
def test_flash_ends_with_the_running_status_and_loses_nothing():
    built = firmware_files(quick_fit())
    # Most modules are there already, since copying them all takes minutes. The slow tests do that.
    files = {name: data for name, data in built.items() if name.count("/") == 3}
    files |= users_files() | {"main.py": "print('my softbms')"}
    rig = Rig(quick_fit(), flashed=False, files=files)
    rig.run_ms(150)
    result = flash(rig, "CM1041-DT", *QUICK)
    assert result.returncode == 0, result.stdout
    assert "Found an rp2040 with MicroPython 1." in result.stdout
    assert "CO on" in result.stdout and "cell  4  3.5" in result.stdout.replace("3.49", "3.5")
    backup = result.stdout.split("is kept as ")[1].split()[0]
    assert rig.pico.read_file(backup) == b"print('my softbms')"
    assert len(rig.pico.read_file("events3.dat")) == 512
    assert "not calibrated" not in result.stdout
    del built[filelist.NAME]  # which also has the stand-in for main.py
    assert {name: rig.pico.read_file(name) for name in built} == built


@pytest.fixture(scope="module")
def shared_rig(pico_image):
    """Given its files directly: `flash` runs by the wall clock, so nothing after it repeats."""
    return Rig(quick_fit(), files=users_files())


@pytest.fixture
def rig(shared_rig):
    shared_rig.set_cells(3.5)
    shared_rig.pico.run_until(lambda: shared_rig.co and shared_rig.do, 2500)
    shared_rig.pico.watchdog_resets_us.clear()
    return shared_rig


@pytest.mark.xdist_group("shared_rig")
class TestQuickSet:
    def test_every_fault_trips_and_releases_inside_its_window(self, rig):
        check_windows(rig, SHEETS["CM1041-DT"], QUICK_SCALES)

    def test_the_guard_ignores_pulses_under_the_datasheets_minimum(self, rig):
        edges = len(rig.edges)
        for _ in range(20):
            rig.plug_load(0, 150, 0.099)
            rig.run_ms(0.437)
        assert fet_edges(rig, edges) == []

    @pytest.mark.parametrize(("hertz", "duty"), [(3000, 0.9), (16_100, 0.7), (25_000, 0.7)])
    def test_a_chopped_short_is_cut_in_time_and_the_guard_lives(self, rig, hertz, duty):
        at_the_chip = ShuntFilter(rig.circuit, lambda now_us: None).level(500)
        rig.plug_load(200, pwm_hz=hertz, duty=duty)
        rig.ms_until(2, do=False)
        cut_us = next(us for us, name, _ in reversed(rig.edges) if name == "do")
        rig.circuit.on_flow = None
        assert 100 <= cut_us - at_the_chip.last_rise_us <= 310
        rig.run_ms(10)
        rig.unplug_load()
        assert 60 <= rig.ms_until(200, do=True) <= 180

    def test_every_sample_counts_so_pwm_in_step_with_the_tick_trips_nothing(self, rig):
        rig.plug_load(60, pwm_hz=1000, duty=0.75)
        rig.run_ms(220)
        assert rig.status().current_a == pytest.approx(-45, rel=0.01) and rig.do
        rig.unplug_load()

    def test_a_missed_transfer_does_not_drop_the_load(self, rig):
        edges = len(rig.edges)
        for state in "zeros", "ok", "ones", "ok":
            rig.set_front_end(state)
            rig.run_ms(5 if state == "ok" else 1)
        assert fet_edges(rig, edges) == []

    def test_a_dead_adc_turns_everything_off_and_recovers(self, rig):
        rig.set_front_end("zeros")
        assert rig.ms_until(10, co=False, do=False) < 6  # a tick's lag, and then four tries
        rig.set_front_end("ok")
        assert rig.ms_until(150, co=True, do=True) >= 100

    @pytest.mark.parametrize("request_line", [DREQ_PIO_RX, DREQ_ADC])
    def test_a_stopped_dma_is_a_dead_guard(self, rig, request_line, pico_image):
        """The one from the ADC also brings the ticks."""
        (running,) = (c for c in channels_paced_by(rig, request_line) if c.active)
        place, left = running._write_addr, running._trans_count
        running.abort()
        off_ms, faults = rig.ms_until(50, co=False, do=False), rig.status().faults
        running.start()
        running._write_addr, running._trans_count = place, left
        collection_ms = 25 if "v1.25" in pico_image.name else 0  # a soft timer
        assert off_ms < (8 + collection_ms if request_line == DREQ_ADC else 2.5)
        assert "guard_dead" in faults and not rig.pico.watchdog_resets_us

    def test_a_host_that_stops_reading_stalls_no_tick(self, rig):
        rig.pico.host_reads = False
        rig.feeds_us.clear()
        # Long enough to fill MicroPython's USB buffer, and for its write to give up.
        rig.run_ms(900)
        assert len(rig.feeds_us) == pytest.approx(900, abs=1) and rig.co and rig.do
        rig.pico.resume_reading()

    def test_the_jbd_port_answers(self, rig):
        uart, reply = rig.pico.mcu.uart[0], bytearray()
        uart.on_byte = reply.append
        for byte in bytes.fromhex("0077DDA50400FFFC77"):
            uart.feed_byte(byte)
        rig.pico.run_until(lambda: len(reply) == 15, 200)
        assert reply[:4] == b"\xdd\x04\x00\x08" and abs(int.from_bytes(reply[4:6]) - 3500) < 10

    def test_a_hung_cpu_is_cut_off_within_100_ms_and_restarts(self, rig):
        rig.hang()
        assert rig.ms_until(150, co=False, do=False) < 100 and not rig.bleeding
        assert rig.ms_until(1500, co=True, do=True) < 1000
        assert len(rig.pico.watchdog_resets_us) == 1

    def test_a_latched_short_outlasts_a_watchdog_reset(self, rig):
        rig.short_circuit()
        rig.run_ms(5)
        edges = len(rig.edges)
        rig.hang()
        rig.ms_until(150, co=False)
        rig.ms_until(1500, co=True)
        rig.run_ms(20)
        assert [edge for edge in rig.edges[edges:] if edge[1] == "do"] == []
        rig.unplug_load()
        assert 60 <= rig.ms_until(200, do=True) <= 180

    @pytest.mark.slow
    def test_an_event_is_written_with_the_fets_on_and_no_erase(self, rig):
        rig.run_ms(2300)
        erases, edges, log = rig.erases, len(rig.edges), events_on(rig)
        rig.short_circuit()
        rig.run_ms(2)
        rig.unplug_load()
        rig.run_ms(2600)
        assert [event["faults"] for event in events_on(rig)[len(log) :]] == [("short_circuit",), ()]
        assert rig.erases == erases and len(fet_edges(rig, edges)) == 2
        assert [event["number"] for event in log] == list(range(len(log)))

    def test_ctrl_c_gives_a_repl_with_everything_off_and_no_watchdog(self, rig):
        assert rig.pico.execute("import time; time.sleep_ms(700); print(6 * 7)") == "42\n"
        assert everything_off(rig) and not rig.pico.watchdog_resets_us
        program = "import softbms_pak, softbms; print(softbms.Protector('CM1040-DT').faults)"
        rig.pico.send(b"\x04")  # a soft reset, as mpremote does
        assert rig.pico.execute(program) == "('no_reading',)\n"
        rig.pico.send(b"\x02\x04")

    def test_after_a_soft_reset_the_idle_dma_channel_points_at_the_rings_start(self, rig):
        for _ in range(2):
            rig.run_ms(21)
            (idle,) = (c for c in channels_paced_by(rig, DREQ_PIO_RX) if not c.active)
            assert idle._write_addr % 512 == 0 and rig.do


def test_ctrl_c_is_not_lost_while_an_import_looks_for_its_file():
    built = firmware_files(quick_fit())
    pico = Pico({name: built[name] for name in ("softbms_check.mpy", filelist.NAME)})
    pico.execute("import sys, softbms_check; sys.path[:] = softbms_check.search_path()")
    for wait_us in range(10_000, 11_000, 83):
        pico.start("while True:\n try: import absent\n except ImportError: pass")
        pico.run_us(wait_us)
        pico.send(b"\x03")
        pico.read_until(b"KeyboardInterrupt", 50)


@slow
@pytest.mark.parametrize("part", ["CM1341-DAT", "CM1241-BNB"])
def test_default_windows_after_flashing(part):
    rig = Rig(fit_of(part, event_log=False), flashed=False)
    rig.run_ms(150)
    assert flash(rig, part, "event_log=false").returncode == 0
    check_windows(rig, SHEETS[part], {})


@slow
@pytest.mark.parametrize(
    "faults",
    [
        "overcharge overdischarge inhibit overcurrent_1 overcurrent_2 charge_overcurrent locked",
        "ntc_open charge_hot charge_cold",
        "discharge_hot discharge_cold second_ntc_hot",
    ],
)
def test_16s_windows(faults):
    check_windows(
        started("CM13G1-DAL", "pico-16s", event_log=False), SHEETS["CM13G1-DAL"], {}, faults.split()
    )


@slow
def test_a_pico_w_protects_and_lights_its_led(pico_w_image):
    rig = Rig(fit_of("CM1341-DAT", jbd=True, capacity_mah=3000), image=pico_w_image)
    print(f"FETs on after {rig.ms_until(2500, co=True, do=True):.0f} ms")
    check_windows(rig, SHEETS["CM1341-DAT"], {}, ["short_circuit", "overcurrent_2"])
    status = rig.status()
    assert (status.numbers["missed"], status.numbers["service_errors"]) == (0, 0)
    program = "import network, machine; print(network.WLAN().active(), machine.Pin('LED'))"
    assert rig.pico.execute(program) == "False Pin(EXT_GPIO0, mode=OUT)\n"


@slow
def test_only_a_time_out_is_logged_as_the_watchdog():
    rig = started("CM1341-DAT")
    rig.pico.start("import machine; machine.reset()")
    rig.ms_until(1500, co=True, do=True)
    rig.pico.run_until(lambda: len(events_on(rig)) == 2, 3000, 300_000)
    rig.run_ms(50)
    rig.hang()
    rig.ms_until(150, co=False)
    rig.ms_until(1500, co=True, do=True)
    rig.pico.execute("pass")
    assert [event["kind"] for event in events_on(rig)] == ["start", "start", "watchdog"]


@slow
def test_a_pico_with_tis_evaluation_module():
    rig, sheet = started("CM1341-DAT", "pico-bq76952evm", cells=7), SHEETS["CM1341-DAT"]
    rig.set_cell(7, 4.3, held=True)
    rig.set_shunt_mv(-2)
    assert within(sheet.overcharge, rig.ms_until(1400, co=False))
    assert rig.bleeding in ((7,), (1, 3, 5, 7), (2, 4, 6))
    rig.set_cell(7, 3.5, held=True)
    for fault, shunt_mv in ("overcurrent_2", 15), ("short_circuit", 100):
        rig.set_shunt_mv(shunt_mv)
        assert within(getattr(sheet, fault), rig.ms_until(200, do=False))
        rig.run_ms(600)
        status = rig.status()
        assert (status.faults, rig.do, status.numbers["missed"]) == ((fault,), False, 0)
        rig.set_shunt_mv(0)
        print(f"{fault} clears in {rig.ms_until(2500, co=True, do=True):.0f} ms")

    rig.set_front_end("ones")
    assert rig.ms_until(20, co=False, do=False) < 10
    rig.set_front_end("ok")
    rig.ms_until(1000, co=True, do=True)
    rig.hang()
    print(f"off {rig.ms_until(2000, co=False, do=False):.0f} ms after a hang")
    rig.ms_until(2000, co=True, do=True)
    assert rig.pico.execute("print(1)") == "1\n" and everything_off(rig)


@slow
def test_16s_holds_its_short_circuit_window_its_tick_and_starts_balancing_in_time():
    rig = started("CM13G1-DAL", "pico-16s", jbd=True, capacity_mah=3000)
    rig.feeds_us.clear()
    check_windows(rig, SHEETS["CM13G1-DAL"], {}, ["short_circuit"])
    rig.set_cell(16, 4.2, held=True)
    assert rig.ms_until(100, bleed=(16,)) <= 64
    assert len(rig.feeds_us) > 50 and 850 < min(periods_us(rig)) <= max(periods_us(rig)) < 1150


@slow
@pytest.mark.parametrize(("part", "board"), [("CM1341-DAT", "pico-4s"), ("CM13G1-DAL", "pico-16s")])
def test_a_loose_tap_on_a_part_with_a_long_delay(part, board):
    """With the inhibit out of the way, only the open wire can turn CO off."""
    rig, sheet = (
        started(part, board, low_voltage_inhibit_delay_ms=60_000, event_log=False),
        SHEETS[part],
    )
    rig.break_wire(sheet.cells)
    assert within(sheet.open_wire, rig.ms_until(5400, co=False))
    rig.run_ms(5)
    rig.mend_wires()
    assert within(sheet.open_wire_release, rig.ms_until(5400, co=True))


@slow
def test_sleep_drops_the_power_hold_naps_and_wakes_for_a_charger():
    rig = started("CM1341-DAT", event_log=False, jbd=True)
    rig.set_cell(1, 2.6, held=True)
    rig.ms_until(1300, do=False)
    assert 22_000 <= rig.ms_until(42_000, co=False) <= 42_000
    rig.run_ms(100)
    rig.feeds_us.clear()
    rig.run_ms(3000)
    assert rig.circuit.levels[4] == 0 and len(rig.feeds_us) < 200
    rig.set_cell(1, 2.8, held=True)
    rig.plug_charger(1)
    assert rig.ms_until(1400, do=True) < 256 + 1000
    assert rig.co and rig.circuit.levels[4] == 1 and not rig.pico.watchdog_resets_us
    assert rig.pico.mcu.uart[0].baud_rate == pytest.approx(9600, rel=0.01)


@slow
def test_balancing_takes_turns_and_measures_with_the_bleed_off():
    rig = started("CM1341-DAT")
    rig.circuit.harness.wire_ohm, rig.circuit.harness.holder_ohm = 2.0, 0.75
    for cell, volts in enumerate((4.2, 4.2, 4.1, 4.1), 1):
        rig.set_cell(cell, volts, held=True)
    assert 31 <= rig.ms_until(60, bleed=(1,)) <= 42
    rig.ms_until(80, bleed=(2,))
    assert rig.status().cell_mv == pytest.approx([4200, 4200, 4100, 4100], abs=6)
    rig.pico.run_until(lambda: rig.bleeding == (1,), 200)
    rig.set_front_end("ones")
    assert rig.ms_until(10, co=False, do=False, bleed=()) < 6


@slow
@pytest.mark.parametrize(
    ("style", "fault_level"),
    [
        ("cmos", "high"),
        ("n_open_drain", "low"),
        ("n_open_drain", "high"),
        ("p_open_drain", "low"),
        ("p_open_drain", "high"),
    ],
)
def test_the_guard_cuts_every_style_of_output(style, fault_level):
    board = load_board("pico-4s")
    board.co, board.do = (Output(pin=pin, style=style, fault_level=fault_level) for pin in (2, 3))
    rig = Rig(fit_of("CM1341-DAT", board))
    rig.run_ms(100)
    assert not rig.co and not rig.do  # boot.py has run
    rig.ms_until(1500, co=True, do=True)
    for _ in range(2):
        check_windows(rig, SHEETS["CM1341-DAT"], {}, ["short_circuit"])


@slow
def test_a_pico_with_a_comparator():
    board = load_board("pico-4s")
    board.shunt = Shunt(**load_board("esp32-4s").shunt.model_dump())
    board.guard = Guard(
        kind="comparator", chip="TLV3201", level_mv=200, delay_us=300, pin=10, clear_pin=11
    )
    check_windows(
        started("CM1341-DAT", board), SHEETS["CM1341-DAT"], {}, ["short_circuit", "overcurrent_2"]
    )


@slow
def test_the_breadboard_reads_its_cells_through_the_multiplexer():
    rig = started("CM1341-DAT", "pico-4s-breadboard")
    rig.set_cell(3, 3.9, held=True)
    rig.run_ms(50)  # a step's first reading skips the filter
    assert rig.status().cell_mv == pytest.approx([3500, 3500, 3900, 3500], abs=20)
    check_windows(rig, SHEETS["CM1341-DAT"], {}, ["overcurrent_2"])


@slow
@pytest.mark.parametrize(
    ("name", "spoil", "cause"),
    [
        ("settings.dat", None, "settings_missing"),
        ("settings.dat", lambda content: content.replace(b"CM1341", b"CM1041"), "settings_corrupt"),
        (
            "lib/softbms/drivers/mcp3208.mpy",
            lambda content: content.replace(b"latched_output", b"latched_0utput"),
            "exception",
        ),
    ],
)
def test_damaged_files_leave_everything_off_and_say_why(name, spoil, cause):
    rig = Rig(fit_of("CM1341-DAT"))
    rig.pico.write_files({name: spoil and spoil(rig.pico.read_file(name))})
    assert rig.status().faults == (cause,)
    assert not rig.edges and rig.circuit.levels[2] == rig.circuit.levels[3] == 0


@slow
def test_rules_for_other_settings_are_worked_out_on_the_board():
    settings = storage.encode("settings", fit_of("CM1341-DAT", c_tec_nf=20).stored())
    rig = Rig(fit_of("CM1341-DAT"), files={"settings.dat": settings})
    print(f"FETs on after {rig.ms_until(2500, co=True, do=True):.0f} ms")
    rig.set_shunt_mv(60)
    assert within(SHEETS["CM1341-DAT"].overcurrent_1, rig.ms_until(1000, do=False), 0.2)


@slow
def test_an_exception_in_the_interrupt_turns_everything_off_and_says_why():
    spoil = """port = this_port()
        ticks_us, pin = port.ticks_us, __import__("machine").Pin(15, 0)
        port.ticks_us = lambda: 1 // (1 - pin()) and ticks_us()"""
    main = firmware_files(fit_of("CM1341-DAT"))["main.py"].decode()
    rig = started("CM1341-DAT", files={"main.py": main.replace("port = this_port()", spoil)})
    rig.set_cell(1, 4.2, held=True)
    rig.ms_until(100, bleed=(1,))
    rig.run_ms(3)
    rig.pico.mcu.gpio[15].set_input_value(True)
    assert rig.ms_until(2, co=False, do=False, bleed=()) < 1.5
    rig.run_ms(110)  # the supervisor looks ten times a second
    status = rig.status()
    assert (status.faults, status.why[:17]) == (("exception",), "ZeroDivisionError")
    rig.run_ms(200)
    assert everything_off(rig) and not rig.pico.watchdog_resets_us


@slow
def test_an_interrupted_flash_leaves_the_outputs_off_and_can_be_run_again():
    rig = started("CM1341-DAT")
    result = flash(rig, "CM1041-DT", unplug_after_bytes=13_000)
    assert result.returncode == 2 and "run this command again" in result.stdout
    edges = len(rig.edges)
    rig.pico.reset()
    assert rig.status().faults == ("flash_incomplete",)
    assert everything_off(rig) and len(rig.edges) == edges
    result = flash(rig, "CM1341-DAT", "c_tec_nf=47")
    assert result.returncode == 0 and rig.co and rig.do and not rig.pico.watchdog_resets_us


@slow
def test_a_full_file_system_does_not_stop_protection():
    rig = Rig(fit_of("CM1341-DAT"))
    rig.pico.fill_file_system()
    rig.ms_until(2000, co=True, do=True)
    rig.set_shunt_mv(120)
    rig.run_ms(2600)
    status = rig.status()
    assert status.faults == ("overcurrent_2",) and status.numbers["service_errors"] and status.co
    rig.set_shunt_mv(0)
    assert 22 <= rig.ms_until(100, do=True) <= 42


@slow
def test_monitor_calibrate_and_events_against_the_firmware(tmp_path):
    rig = Rig(fit_of("CM1341-DAT"), resistor_percent=1, erase_ms=45)
    rig.ms_until(1500, co=True, do=True)
    edges, log = len(rig.edges), tmp_path / "log.csv"
    shown = rig.pico.serve(
        [*SOFTBMS, "monitor", "--port", "{port}", "--seconds", 8, "--record", log]
    )
    assert (
        shown.returncode == 0
        and "CM1341-DAT on pico-4s" in shown.stdout
        and "cell1_v" in log.read_text()
    )
    assert fet_edges(rig, edges) == []

    assert max(abs(mv - 3500) for mv in rig.status().cell_mv) > 30
    result = rig.pico.serve(
        [*SOFTBMS, "calibrate", "--port", "{port}", "--cells", "3.5,3.5,3.5,3.5", "--amps", 0]
    )
    assert result.returncode == 0, result.stdout
    assert rig.status().cell_mv == pytest.approx([3500] * 4, abs=15)

    rig.set_shunt_mv(120)
    rig.run_ms(2700)
    rig.set_shunt_mv(0)
    rig.pico.reset()  # the power fails
    rig.ms_until(1500, co=True, do=True)
    rig.run_ms(10)
    edges = len(rig.edges)
    result = rig.pico.serve([*SOFTBMS, "events", "--port", "{port}", "--format", "json"])
    events = json.loads(result.stdout)["events"]
    assert [trip["fault"] for trip in events[2]["trips"]] == ["overcurrent_2"]
    assert [event["kind"] for event in events[:4]] == ["start", "start", "change", "start"]
    assert fet_edges(rig, edges) == []


def app(*lines):
    return {"app.py": "import asyncio, gc\nasync def main(bms):\n    " + "\n    ".join(lines)}


@slow
@pytest.mark.parametrize(
    ("lines", "state", "error"),
    [
        (["1 / 0"], "failed", "ZeroDivisionError"),
        (["raise SystemExit"], "failed", "SystemExit"),
        (["class Stop(BaseException): pass", "raise Stop"], "failed", "Stop"),
        (["while True: gc.collect()"], "stuck", ""),
        (["global hoard", "hoard = None", "while True: hoard = hoard, bytes(50)"], "failed", "Mem"),
        (
            ["async def task(): [][0]", "asyncio.create_task(task())", "await asyncio.sleep(99)"],
            "running",
            "IndexError",
        ),
    ],
)
def test_an_app_that_goes_wrong_is_reported_and_protection_goes_on(lines, state, error):
    rig = started("CM1341-DAT", files=app(*lines))
    rig.run_ms(400)
    check_windows(rig, SHEETS["CM1341-DAT"], {}, ["overcurrent_2", "short_circuit"])
    rig.run_ms(5000 if state == "stuck" else 2500)
    status = rig.status()
    assert (status.app, status.co, status.do) == (state, True, True)
    assert status.app_error.startswith(error) and not rig.pico.watchdog_resets_us
    assert rig.pico.execute("print(1)") == "1\n" and everything_off(rig)
    assert sum(len(event["trips"]) for event in events_on(rig)) == 2


@slow
def test_protection_goes_on_while_an_app_keeps_the_heap_full():
    hoard = ["hoard = None", "while True:", "    try: hoard = hoard, 0", "    except MemoryError:"]
    rig = started("CM1341-DAT", files=app(*hoard, "        await asyncio.sleep_ms(50)"))
    rig.run_ms(2500)
    rig.pico.output.clear()
    check_windows(rig, SHEETS["CM1341-DAT"], {}, ["overcurrent_2", "short_circuit"])
    assert not rig.pico.output


@slow
def test_protection_needs_no_heap_after_13_days():
    """By then the uptime in milliseconds is no small integer."""
    age = "bms._link.words[2] = 13 * 86_400"
    lock = "import micropython; micropython.heap_lock()"
    rig = started("CM1341-DAT", files=app(age, lock, "await asyncio.sleep_ms(9000)"))
    rig.run_ms(700)
    rig.pico.output.clear()
    check_windows(rig, SHEETS["CM1341-DAT"], {}, ["overcurrent_2", "short_circuit"])
    assert not rig.pico.output


@slow
def test_an_app_that_uses_the_guards_adc_is_found_out():
    rig = started("CM1341-DAT", files=app("import machine", "machine.ADC(4).read_u16()"))
    rig.ms_until(600, co=False, do=False)
    rig.ms_until(200, co=True, do=True)
    check_windows(rig, SHEETS["CM1341-DAT"], {}, ["short_circuit"])


@slow
def test_a_board_of_version_1_is_upgraded_with_an_app_and_keeps_its_data():
    files = {path.name: path.read_bytes() for path in (TESTS / "stored_v1").iterdir()}
    rig = Rig(fit_of("CM1341-DAT"), flashed=False, files=files | {"softbms.pak": b"old"})
    rig.run_ms(150)
    result = flash(rig, "CM1341-DAT", "c_tec_nf=47", app=ROOT / "examples" / "logger.py")
    assert result.returncode == 0 and "kept as" not in result.stdout, result.stdout
    assert rig.status().cell_mv[0] == pytest.approx(3500 * 1.01, abs=5)
    rig.run_ms(3000)
    assert rig.pico.read_file("pack.csv").startswith(b"uptime_ms,") and rig.do
    assert [event["kind"] for event in events_on(rig)] == ["start", "change", "start"]
    assert "softbms.pak" not in rig.pico.file_names()


@slow
def test_the_files_of_package_json_protect(pico_image):
    root, fit = ROOT, fit_of("CM1341-DAT")
    urls = json.loads((root / "package.json").read_text())["urls"]
    files = {f"lib/{target}": (root / source).read_bytes() for target, source in urls}
    rig = Rig(fit, flashed=False, files=files | configuration_files(fit))
    if "v1.25" in pico_image.name:
        assert "needs MicroPython 1.26" in rig.status().why and not rig.edges
        return
    print(f"FETs on after {rig.ms_until(15_000, co=True, do=True):.0f} ms")
    check_windows(rig, SHEETS["CM1341-DAT"], {}, ["short_circuit"])
