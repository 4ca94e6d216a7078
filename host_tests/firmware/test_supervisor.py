"""However the firmware ends, everything is off and it says why. On the mocked `machine`."""

import asyncio
import math

import pytest

from softbms import storage, supervisor
from softbms_tools.sim.event_loop import VirtualLoop
from softbms_tools.sim.ports import make_port
from softbms_tools.sim.scenario import fit_for_simulation
from softbms_tools.sim.simulator import Simulator
from softbms_tools.userfiles.packfile import Choice
from support.rig import fit_of


def everything_off(pack):
    return not (pack.co or pack.do or any(pack.circuit.harness.bleeding))


@pytest.fixture
def supervise(monkeypatch):
    """Runs `supervise` on a pack until Ctrl-C at `for_s`. Returns what was seen while it halted."""

    def run(pack, for_s, spoil=lambda port: None, app=None):
        mcu, port, halted, ctrl_c = pack.mcu, make_port(pack.mcu), [], [KeyboardInterrupt]

        def wait_until(time_us):
            pack.circuit.advance_to(time_us)
            if pack.time_s > for_s and ctrl_c:
                raise ctrl_c.pop()

        def sleep_us(duration_us):
            if duration_us > 1000:
                levels = pack.circuit.levels
                halted.append((everything_off(pack), levels.get(4), levels.get(25)))
            wait_until(pack.circuit.now_us + duration_us)

        def run_until_complete(task):
            while not task.done():
                wait_until(mcu.tick_due_us)
                mcu.run_tick()
                loop.run_due()

        loop = VirtualLoop(lambda: pack.time_s, mcu.is_stalled)
        loop.run_until_complete, port.sleep_us = run_until_complete, sleep_us
        monkeypatch.setattr(asyncio, "new_event_loop", lambda: loop)
        spoil(port)
        supervisor.supervise(port, app and (lambda: app))
        # An ESP32's watchdog cannot be stopped, only put off for 12 days.
        quiet_until_us = math.inf if pack.circuit.board.is_rp2 else 12 * 86_400e6
        assert everything_off(pack) and mcu.watchdog_due_us >= quiet_until_us
        return halted

    return run


def raising(pack, error):
    """In the middle of a tick, with a bleed on."""

    def spoil(port):
        ticks_us = port.ticks_us

        def failing():
            if pack.co and pack.time_s > 0.3 and pack.circuit.harness.bleeding[0]:
                port.ticks_us = ticks_us
                raise error
            return ticks_us()

        port.ticks_us = failing

    pack.set_cell(1, 4.2)
    return spoil


@pytest.mark.parametrize(("part", "board"), [("CM1341-DAT", "pico-4s"), ("CM13G1-DAL", "pico-16s")])
@pytest.mark.parametrize("lands_in_the_tick", [False, True])
def test_ctrl_c_ends_with_everything_off_and_the_log_saved(
    supervise, capsys, part, board, lands_in_the_tick
):
    pack = Simulator(fit_of(part, board), flash_write_ms=0)
    spoil = raising(pack, KeyboardInterrupt)
    assert supervise(pack, 1, *[spoil] * lands_in_the_tick) == []
    assert (pack.time_s < 1) == lands_in_the_tick and "stopped" in capsys.readouterr().out
    assert [event["kind"] for event in pack.events] == ["start"]


@pytest.mark.parametrize("lands_at_s", [0.31, 0.39])
@pytest.mark.parametrize(("board", "mcu"), [("pico-4s", None), ("esp32-4s", "esp32s3")])
def test_what_follows_a_ctrl_c_that_lands_in_the_tick_is_left_for_the_repl(
    supervise, board, mcu, lands_at_s
):
    """mpremote sends its Ctrl-A at once, and the supervisor looks only ten times a second."""
    pack = Simulator(fit_for_simulation(Choice("CM1341-DAT"), board, mcu), flash_write_ms=0)

    def spoil(port):
        ticks_us = port.ticks_us

        def interrupted():
            if pack.time_s > lands_at_s:
                port.ticks_us = ticks_us
                pack.mcu.console_in += b"\r\x01"
                raise KeyboardInterrupt
            return ticks_us()

        port.ticks_us = interrupted

    supervise(pack, 1, spoil)
    assert pack.time_s < 1 and pack.mcu.console_in == b"\r\x01"


def test_an_exception_halts_blinks_is_recorded_and_lets_go_of_the_power(supervise, capsys):
    pack = Simulator(fit_of("CM1341-DAT"), flash_write_ms=0)
    off, hold, led = zip(*supervise(pack, 62, raising(pack, OSError("two\nlines"))), strict=True)
    printed = capsys.readouterr().out
    assert printed.count("co=0 do=0 faults=exception why=OSError: two lines *") == 62
    assert all(off) and hold.index(0) == 600 and led[:3] == (1, 0, 1) and "Traceback" in printed
    assert [event["kind"] for event in pack.events] == ["start", "exception"]


@pytest.mark.parametrize("where", ["reset_cause", "ignore_ctrl_c"])
def test_ctrl_c_in_start_up_or_in_the_stop_leaves_nothing_running(supervise, where):
    def spoil(port):
        def interrupted(*arguments):
            delattr(port, where)
            raise KeyboardInterrupt

        setattr(port, where, interrupted)

    assert supervise(Simulator(fit_of("CM1341-DAT"), flash_write_ms=0), 0.1, spoil) == []


def test_ctrl_c_waits_for_the_end_of_a_write():
    pack = Simulator(fit_of("CM1341-DAT"))
    port, ignored = make_port(pack.mcu), []
    port.files._ignore_ctrl_c = ignored.append
    pack.mcu.on_stall = lambda: ignored.append("writing")
    port.files.write("a", b"b")
    assert ignored == [True, "writing", "writing", False]
    pack.mcu.console_in += b"\r\x03"
    with pytest.raises(KeyboardInterrupt):
        port.console_read()


def test_an_exit_from_one_of_the_apps_tasks_is_the_apps_failure(supervise):
    async def leave():
        raise SystemExit

    async def app(bms):
        asyncio.create_task(leave())

    pack = Simulator(fit_of("CM1341-DAT"), flash_write_ms=0)
    assert supervise(pack, 1, app=app) == [] and pack.time_s > 1
    assert b"co=1 do=1" in pack.mcu.console.splitlines()[-1]
    assert b"app=ended app_error=SystemExit" in pack.mcu.console


def damaged(content):
    return content[:-20] + bytes([content[-20] ^ 1]) + content[-19:]


@pytest.mark.parametrize(
    ("name", "spoil", "cause"),
    [
        ("settings.dat", None, "settings_missing"),
        ("settings.dat", damaged, "settings_corrupt"),
        ("settings.dat", lambda content: b"", "settings_corrupt"),
        (
            "settings.dat",
            lambda content: content.replace(b"settings 1", b"settings 2"),
            "settings_corrupt",
        ),
        ("settings.dat", lambda _: storage.encode("settings", {"part": "CM1"}), "exception"),
        (
            "settings.dat",
            lambda _: storage.encode("settings", fit_of("CM1341-DAT").stored() | {"part": "CM1"}),
            "settings_invalid",
        ),
        ("calibration.dat", lambda _: b"softbms calibration 1 0\n{}", "calibration_corrupt"),
    ],
)
def test_bad_stored_data_halts_with_its_cause(supervise, capsys, name, spoil, cause):
    pack = Simulator(fit_of("CM1341-DAT"))
    content = pack.mcu.files.pop(name, b"")
    if spoil:
        pack.mcu.files[name] = spoil(content)
    assert all(off for off, _, _ in supervise(pack, 2.5))
    assert capsys.readouterr().out.count(f"co=0 do=0 faults={cause} why=") == 3


@pytest.mark.parametrize(
    "spoil",
    [
        lambda files: files.pop("rules.dat"),
        lambda files: files.update({"rules.dat": damaged(files["rules.dat"])}),
        lambda files: files.update({"rules.dat": files["rules.dat"][:900]}),
        lambda files: files.update({"rules.dat": b"softbms rules 1 0" + files["rules.dat"][24:]}),
        lambda files: files.update(
            {"rules.dat": Simulator(fit_of("CM1341-DAT")).mcu.files["rules.dat"]}
        ),
    ],
)
def test_rules_that_are_not_for_these_settings_are_worked_out_again(spoil):
    pack = Simulator(fit_of("CM1341-DAT", c_tec_nf=20))
    assert storage.load_rules(make_port(pack.mcu).files.read)
    spoil(pack.mcu.files)
    assert not storage.load_rules(make_port(pack.mcu).files.read)
    pack.plug_load(15)
    pack.advance(0.3)
    assert pack.faults == ("overcurrent_1",)


def test_stored_data_carries_its_checksum_and_kind():
    data = storage.encode("settings", {"a": 1})
    assert data == b'softbms settings 1 fba18e97\n{"a": 1}\n'
    assert storage.decode("settings", data) == {"a": 1}
    with pytest.raises(storage.StorageError):
        storage.decode("calibration", data)


def test_an_unreadable_file_is_corrupt_and_not_missing():
    def failing(path):
        raise OSError(5)

    with pytest.raises(storage.StorageError, match="calibration_corrupt"):
        storage.load("calibration", ["calibration.dat"], failing)
