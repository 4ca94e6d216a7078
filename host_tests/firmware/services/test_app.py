"""The user's program, through the public fixture and `sim --app`."""

import asyncio
import textwrap

import pytest

from support.scenarios import ms_until, watched


@pytest.fixture
def with_bms(make_pack):
    """A pack, and the `bms` that its app was given."""

    def make(part="CM1341-DAT", **options):
        given = []

        async def main(bms):
            given.append(bms)

        return make_pack(part, app=main, **options), given[0]

    return make


@pytest.fixture
def app_file(tmp_path):
    def write(body):
        path = tmp_path / "mine.py"
        lines = textwrap.indent(textwrap.dedent(body).strip(), "    ")
        path.write_text(f"import asyncio, time\nasync def main(bms):\n{lines}\n")
        return path

    return write


@pytest.mark.parametrize(("part", "temp2_mc"), [("CM1341-DAT", None), ("CM13G1-DAL", 31_000)])
def test_the_readings(with_bms, part, temp2_mc):
    pack, bms = with_bms(part, soc=[0.98, 0.6], temp_c=31, capacity_mah=3000)
    assert bms.charge_percent == pytest.approx(60, abs=1)
    pack.plug_charger(2)
    pack.advance(0.3)
    assert bms.cell_mv == pytest.approx([volts * 1000 for volts in pack.cell_v], abs=5)
    assert bms.current_ma == pytest.approx(2000, abs=50)
    assert (bms.temp_mc, bms.temp2_mc) == pytest.approx((31_000, temp2_mc), abs=300)
    assert (bms.co, bms.do, bms.faults, bms.balance, bms.held) == (True, True, (), (1,), ())
    assert bms.uptime_ms == pytest.approx(pack.time_s * 1000, abs=45)
    bms.set_charge_percent(12)
    assert pack.charge_percent == 12
    pack.set_front_end("dead")
    pack.advance(0.02)
    assert bms.cell_mv is bms.current_ma is bms.temp_mc is None and "no_reading" in bms.faults


@pytest.mark.parametrize("wrap", [lambda wait: wait, lambda wait: asyncio.wait_for(wait, 9)])
def test_every_waiter_hears_of_each_change_however_brief(make_pack, wrap):
    heard = [], []

    async def main(bms):
        async def listen(changes):
            while True:
                change = await wrap(bms.changed())
                changes.append((change.co, change.do, change.faults))

        await asyncio.gather(*map(listen, heard), hold_later(bms))

    async def hold_later(bms):
        await asyncio.sleep(1)
        bms.hold_off("co")

    pack = make_pack("CM1341-DAT", app=main, short_circuit_release_ms=2)
    pack.advance(0.113)
    pack.short_circuit()
    pack.advance(0.002)
    pack.unplug_load()
    pack.advance(1.2)
    expected = [(True, False, ("short_circuit",)), (True, True, ()), (False, True, ())]
    assert heard == (expected, expected)


@pytest.mark.parametrize("board", ["pico-4s", "esp32-4s"])
@pytest.mark.parametrize(("fet", "cell_v"), [("co", 4.4), ("do", 2.5)])
def test_a_fet_is_held_off_and_let_go_but_never_on_against_a_fault(with_bms, board, fet, cell_v):
    pack, bms = with_bms(board=board, exact=True)
    bms.hold_off(fet)
    assert ms_until(pack, lambda: not getattr(pack, fet)) < 1.01
    assert pack.read_status()["held"] == bms.held == (fet,) and pack.faults == ()
    bms.release(fet)
    assert ms_until(pack, lambda: getattr(pack, fet)) < 1.01
    pack.set_cell(1, cell_v)
    pack.advance(1.1)
    bms.hold_off(fet)
    pack.advance(0.01)
    bms.release(fet)
    assert not pack.advance(0.5, until=lambda: getattr(pack, fet))


def test_mistakes_are_named(with_bms):
    _, bms = with_bms()
    with pytest.raises(ValueError, match='"co" or "do", not \'CO\''):
        bms.hold_off("CO")
    with pytest.raises(ValueError, match="capacity_mah"):
        bms.set_charge_percent(50)
    for reason, names in {
        "own file": ["settings.dat", "/./main.py", "events-1.dat", "latched.dat", "lib/softbms"],
        "the module softbms,": ["lib/softbms/x.py", "softbms.py", "softbms/__init__.py"],
        "the module softbms_check": ["softbms_check.py"],
        "the module time": ["time/log.csv", "lib/time.mpy"],
        "no name": ["a/../boot.py", ""],
    }.items():
        for name in names:
            with pytest.raises(ValueError, match=reason):
                bms.write_file(name, "").send(None)


def test_a_file_that_is_only_named_like_a_module_is_written(make_pack):
    names = "io", "time.csv", "softbms.log"

    async def main(bms):
        for name in names:
            await bms.write_file(name, "mine")

    pack = make_pack("CM1341-DAT", app=main)
    pack.advance(8)
    assert [pack.mcu.files[name] for name in names] == [b"mine"] * 3


@pytest.mark.parametrize(
    ("part", "board"), [("CM1341-DAT", "esp32-4s"), ("CM13G1-DAL", "pico-16s")]
)
def test_a_write_waits_for_the_pack_to_be_idle_and_causes_no_event(make_pack, part, board):
    async def main(bms):
        await bms.write_file("notes.txt", "a")
        await bms.write_file("notes.txt", b"b", append=True)

    pack = make_pack(part, board, app=main, flash_write_ms=400)
    pack.plug_load(0.3)
    assert not pack.advance(5, until=lambda: not pack.do)
    pack.unplug_load()
    events = watched(pack)
    pack.advance(8)
    assert pack.read_file("notes.txt") == b"ab" and pack.co and pack.do
    assert not any(event.faults for event in events) and len(pack.events) == 1
    assert pack.read_status()["app"] == "ended"


@pytest.mark.parametrize(
    ("body", "state", "error"),
    [
        ("1 / 0", "failed", "ZeroDivisionError: division by zero"),
        ("raise SystemExit('a\\nb 50% µ+ why=')", "failed", "SystemExit: a\nb 50% µ+ why="),
        (
            "task = asyncio.create_task(asyncio.sleep(9))\ntask.cancel()\nawait task",
            "failed",
            "CancelledError",
        ),
        ("class Stop(BaseException):\n    pass\nraise Stop", "failed", "Stop"),
        ("import machine", "failed", "ModuleNotFoundError: No module named 'machine'"),
        (
            "async def task():\n    [][0]\nasyncio.create_task(task())\nawait asyncio.sleep(99)",
            "running",
            "IndexError: list index out of range",
        ),
        (
            "hoard = []\nwhile True:\n    hoard.append(bytearray(10**5))",
            "failed",
            "MemoryError: memory allocation failed",
        ),
        ("while True:\n    pass", "stuck", ""),
        ("while True:\n    try:\n        time.sleep(1)\n    except:\n        pass", "stuck", ""),
        ("while True:\n    await asyncio.sleep_ms(0)", "running", ""),
    ],
    ids=range(10),
)
def test_an_app_that_goes_wrong_is_reported_and_protection_goes_on(
    make_pack, app_file, body, state, error
):
    pack = make_pack("CM1341-DAT", app=app_file("bms.hold_off('co')\n" + body))
    pack.plug_load(30)
    assert ms_until(pack, lambda: not pack.do) == pytest.approx(100, abs=2)
    pack.advance(6.5 if state == "stuck" else 3)
    status = pack.read_status()
    assert (status["app"], status["app_error"], status["held"]) == (state, error, ("co",))
    assert status["faults"] == ("overcurrent_2",) and not pack.co
    kinds = [event["kind"] for event in pack.events]
    assert kinds[:2] == ([] if state == "stuck" else ["start", "app_failed" if error else "change"])


def test_a_board_with_a_stuck_app_still_cuts_its_power_on_an_empty_pack(make_pack, app_file):
    pack = make_pack("CM1341-DAT", app=app_file("while True:\n    pass"), sleep_delay_ms=100)
    pack.set_cell(1, 2.5)
    assert pack.advance(14, until=lambda: not pack.powered)


def test_an_app_that_blocks_for_a_while_loses_no_event(make_pack, app_file):
    pack = make_pack("CM1341-DAT", app=app_file("time.sleep(3)"))
    pack.plug_load(30)
    pack.advance(0.2)
    pack.unplug_load()
    pack.advance(6)
    assert [event["faults"] for event in pack.events] == [(), ("overcurrent_2",), ()]
    assert pack.read_status()["app"] == "ended"


def test_it_starts_afresh_after_a_reset(make_pack, app_file):
    pack = make_pack("CM1341-DAT", app=app_file("await bms.write_file('n', 'x', append=True)"))
    pack.advance(3)
    pack.reset()
    pack.advance(3)
    assert pack.read_file("n") == b"xx"


def test_the_fixture_works_inside_a_running_event_loop(make_pack):
    async def test():
        return make_pack("CM1341-DAT").read_status()

    assert asyncio.run(test())["co"] == 1


def test_sim_app(softbms, app_file, tmp_path):
    (tmp_path / "s.toml").write_text("[[step]]\nfor_s = 3")
    body = "print('\\x1b[2Jhello', bms.faults)\nbms.hold_off('do')\nawait bms.write_file('a', 'bc')"
    result = softbms("sim", "s.toml", "--app", app_file(body))
    assert result.status == 0 and "on   OFF" in result.out
    assert "says: \\x1b[2Jhello ()" in result.err and "wrote 2 bytes to a" in result.err
    result = softbms("sim", "s.toml", "--app", app_file("\n1 / 0"))
    assert result.status == 1 and "mine.py, line 3: ZeroDivisionError" in result.err
    assert "Traceback" not in result.err
