"""`softbms selftest` on the emulated RP2040, and its ESP32 side on the mocked `machine`."""

import gc
import json
import sys
from types import SimpleNamespace

import pytest

from softbms.selftest.traces import delays_us
from softbms_tools.device.simulated import SimulatedDevice
from softbms_tools.errors import UserError
from softbms_tools.hardware.files import bundled_names, load_board, mcus_of
from softbms_tools.hardware.pins import pin_uses
from softbms_tools.install.crosscompile import PACKAGE
from softbms_tools.selftest import run, timing, traces
from softbms_tools.sim import ports
from softbms_tools.sim.bench import Bench
from softbms_tools.sim.mcu import Mcu
from support.bare_pico import BarePico
from support.rig import Rig, fit_of

OWN_FILES = {"main.py": b"print('mine')", "lib/softbms/mine.py": b"", "settings.txt": b"x"}
# The core's traces take the emulator minutes, so only the first test has them.
WITHOUT_TRACES = """import sys
from softbms_tools import cli, selftest
import softbms_tools.selftest.traces
selftest.traces.PARTS = ()
sys.exit(cli.main())"""
slow = pytest.mark.slow


def bare_pico(**options):
    """As an interrupted run leaves it but for one file, since copying all takes minutes too."""
    files = run.files_for(timing.bare_fit("rp2040"))
    del files[f"{run.FOLDER}/softbms/selftest/pins.mpy"]
    pico = BarePico(files | OWN_FILES, **options)
    pico.run_us(150_000)
    return pico


def selftest(pico, *flags, program=("-c", WITHOUT_TRACES)):
    return pico.serve([sys.executable, *program, "selftest", "--port", "{port}", *flags])


def files_on(pico):
    return {name: pico.read_file(name) for name in pico.file_names()}


def misses_of(pico):
    result = selftest(pico, "--format", "json")
    report = json.loads(result.stdout[result.stdout.index("{") :])
    assert (result.returncode, report["passed"], report["mcu"]) == (1, False, "rp2040")
    assert files_on(pico) == OWN_FILES
    return [figure["name"] for figure in report["figures"] if not figure["ok"]]


@slow
def test_a_sound_pico_passes_and_keeps_its_files(pico_image):
    pico = bare_pico()
    result = selftest(pico, program=("-m", "softbms_tools"))
    print(result.stdout)
    assert result.returncode == 0 and "PASS: all 74 figures." in result.stdout
    assert files_on(pico) == OWN_FILES and len(pico.watchdog_resets_us) == 1
    assert pico.driven_high == {17, 27, 28}  # the ADC's select, and the two spare pins


@slow
def test_a_guard_that_cannot_cut_and_a_watchdog_that_cannot_reset_fail(pico_image):
    pico = bare_pico()
    pico.mcu.adc.channel_values = type("Stuck", (list,), {"__setitem__": lambda *_: None})([15] * 5)
    pico.mcu.watchdog.on_watchdog_trigger = lambda: None
    assert [name.split()[0] for name in misses_of(pico)] == [*("guard", "DO") * 2, "watchdog"]


@slow
def test_a_tick_whose_interrupt_comes_late_fails(pico_image):
    pico = bare_pico()
    dma = pico.mcu.dma
    raise_it, delays = pico.clock.create_alarm(dma.check_interrupts), iter(range(10**9))
    check = dma.check_interrupts

    def late_now_and_then():
        if dma.int_status0 and not pico.mcu.core.ipsr and next(delays) % 50 == 0:
            raise_it.schedule(400_000)
        else:
            check()

    dma.check_interrupts = late_now_and_then
    assert misses_of(pico) == [f"period in garbage collection, {x}est" for x in ("short", "long")]


@slow
def test_it_refuses_a_board_that_is_wired_to_something(pico_image):
    pico = bare_pico(wired={26: False, 6: True})
    result = selftest(pico)
    assert result.returncode == 2 and "wired to GPIO 6, 26, so a pack may be" in result.stdout
    assert pico.driven_high == set() and files_on(pico) == OWN_FILES


@pytest.mark.slow
def test_it_refuses_a_board_that_is_protecting_and_does_not_disturb_it(pico_image):
    rig = Rig(fit_of("CM1341-DAT"))
    rig.ms_until(1500, co=True, do=True)
    rig.run_ms(300)
    result = selftest(rig.pico)
    assert result.returncode == 2 and "a pack may be attached" in result.stdout
    assert [edge[1:] for edge in rig.edges if edge[1] != "bleed"] == [("do", True), ("co", True)]


def test_nor_one_with_the_slowest_status_of_which_it_has_heard_only_the_end(make_pack):
    pack = make_pack("CM1341-DAT", status_period_ms=2000)
    pack.advance(1)
    pack.mcu.console.clear()
    assert pack.advance(2, until=lambda: pack.mcu.console)
    del pack.mcu.console[:10]
    device = SimulatedDevice(pack)
    device.stop = lambda: pytest.fail("it was interrupted")
    with pytest.raises(UserError, match="a pack may be attached"):
        run.stop_unless_flashed(device)


@pytest.mark.parametrize("mcu", ["rp2040", "rp2350", "esp32", "esp32s3", "esp32c3"])
def test_every_bundled_board_would_be_noticed_and_no_gate_is_pulled_up(mcu):
    fit = timing.bare_fit(mcu)
    pins = set(timing.telltale_pins(fit))
    seen = pins | {bus["sda"] for bus in timing.monitor_buses(fit)}
    for board in (load_board(name, mcu) for name in bundled_names() if mcu in mcus_of(name)):
        uses = {use.role: use.pin for use in pin_uses(board)}
        assert seen & set(uses.values()) and not pins & {uses.get("CO"), uses.get("DO")}


def test_a_core_that_is_late_or_never_trips_misses():
    measured = list(map(list, delays_us("CM1341-DAT", traces.traces("CM1341-DAT"))))
    assert all(figure.is_ok for figure in traces.figures("CM1341-DAT", measured))
    measured[0] = [1_300_001, None]
    missed = [str(f).split() for f in traces.figures("CM1341-DAT", measured) if not f.is_ok]
    assert [words[1:4] for words in missed] == [
        ["overcharge", "trips", "1300"],
        ["overcharge", "clears", "none"],
    ]


@pytest.mark.parametrize("mcu", ["esp32", "esp32s3", "esp32c3"])
@pytest.mark.parametrize(("collection_ms", "misses"), [(5, 0), (60, 2)])
def test_an_esp32_is_held_to_the_latency_that_check_assumes(
    monkeypatch, mcu, collection_ms, misses
):
    fit = timing.bare_fit(mcu)
    board = Mcu(Bench(fit).circuit)
    board.files |= timing.bare_files(fit)
    stall_us = board.sleep_us

    def sleep_us(duration_us):
        stall_us(duration_us)
        if board.circuit.now_us >= board.tick_due_us and duration_us == 100:
            board.run_tick()

    board.sleep_us, board.on_stall = sleep_us, lambda: sleep_us(100)
    monkeypatch.setattr(gc, "collect", lambda: stall_us(collection_ms * 1000))
    machine = SimpleNamespace(Pin=None, disable_irq=None, enable_irq=None)
    module = ports._fresh_module(PACKAGE / "selftest" / "timing.py", {"machine": machine})
    measured = module.Bench(ports.make_port(board), timing.healthy_counts(fit)).measure()
    assert sum(not figure.is_ok for figure in timing.figures(fit, measured)) == misses
    assert set(board.circuit.levels) <= {fit.board.adc.cs} and board.watchdog_due_us > 86_400e6
