"""`build`, and what it shares with `flash`: no file of the user's is lost."""

import subprocess
from binascii import crc32

import pytest

from softbms import storage
from softbms.chips import part_numbers, presets
from softbms.protection import board_rules
from softbms_tools.hardware.files import load_board
from softbms_tools.install.build import firmware_files
from softbms_tools.install.replacing import Folder, replace_files
from softbms_tools.sim.scenario import fit_for_simulation
from softbms_tools.userfiles.packfile import Choice
from support import TESTS
from support.rig import fit_of

BUILD = "build", "--board", "pico-4s", "--part", "CM1341-DAT", "--out", "out"
APP = "async def main(bms):\n    pass\n"


def files_in(folder):
    paths = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def backups(folder):
    return {name.rsplit(".", 2)[0]: c for name, c in files_in(folder).items() if ".bak" in name}


@pytest.mark.parametrize("mcu", ["esp32", "esp32s3", "esp32c3"])
def test_build_writes_what_flash_would(softbms, tmp_path, mcu):
    words = ("build", "--board", "esp32-16s", "--mcu", mcu, "--part", "CM13G1-GAL", "--out", "out")
    assert softbms(*words).status == softbms(*words).status == 0
    written = files_in(tmp_path / "out")
    assert written == firmware_files(fit_of("CM13G1-GAL", load_board("esp32-16s", mcu)))
    assert storage.decode("settings", written["settings.dat"])["part"] == "CM13G1-GAL"


@pytest.mark.parametrize(
    "name",
    [
        "main.py",
        "boot.py",
        "safe_pins.py",
        "settings.dat",
        "app.py",
        "rules.dat",
        "softbms.lst",
        "lib/softbms/storage.py",
    ],
)
@pytest.mark.parametrize("is_built_first", [False, True])
def test_whatever_softbms_did_not_write_is_backed_up(softbms, tmp_path, name, is_built_first):
    (tmp_path / "mine.py").write_text(APP)
    out, text = tmp_path / "out", b"# softbms, with my changes\n"
    if is_built_first:
        softbms(*BUILD, "--app", "mine.py")
    Folder(out).write_file(name, text)
    result = softbms(*BUILD, "--app", "mine.py")
    assert result.status == 0 and f"the {name} that was there is kept as {name}." in result.err
    assert backups(out)[name] == text
    assert len(backups(out)) == 1 or name == "softbms.lst"  # with no list, nothing is known as ours


def test_an_app_that_is_built_where_it_lies_stays_the_users(softbms, tmp_path):
    Folder(tmp_path).write_file("out/app.py", APP.encode())
    (tmp_path / "newer.py").write_text(APP + "# newer")
    softbms(*BUILD, "--app", "out/app.py")
    softbms(*BUILD, "--app", "newer.py")
    assert backups(tmp_path / "out") == {"app.py": APP.encode()}


def test_its_own_files_are_replaced_with_no_backup_and_an_app_stays(softbms, tmp_path):
    for version in "12":
        (tmp_path / "mine.py").write_text(f"{APP}# {version}\n")
        softbms(*BUILD, "--app", "mine.py")
        result = softbms("build", "--board", "pico-16s", "--part", "CM13G1-DAL", "--out", "out")
        assert "app.py that was there is left as it is" in result.err
    files = files_in(tmp_path / "out")
    assert not backups(tmp_path / "out") and files["app.py"].endswith(b"# 2\n")
    assert "lib/softbms/drivers/taps.mpy" not in files


def test_a_build_of_version_1_is_replaced_and_its_data_stays(softbms, tmp_path):
    out, stored = tmp_path / "out", files_in(TESTS / "stored_v1")
    old = stored | {"softbms.pak": b"code", "softbms_pak.mpy": b"code"}
    old |= {"safe_pins.py": b"# For pico-4s.\nSAFE_PINS = [(3, 0), (2, 0)]\n"}
    old["main.py"] = (TESTS / "support" / "main_v1.txt").read_bytes()
    for name, content in old.items():
        Folder(out).write_file(name, content)
    result = softbms(*BUILD)
    assert result.status == 0 and "c_tec_nf was 47," in result.err
    files = files_in(out)
    assert not backups(out) and "softbms.pak" not in files
    assert all(files[name] == stored[name] for name in ("calibration.dat", "events0.dat"))


def test_settings_that_are_left_out_are_named_even_where_the_board_gives_its_own(softbms):
    flags = "--set", "overcharge_mv=4200", "--set", "shunt_mohm=2.5"
    assert "replaces" not in softbms(*BUILD, *flags).err + softbms(*BUILD, *flags).err
    told = softbms(*BUILD).err
    assert "overcharge_mv was 4200, and is now the default\n" in told
    assert "shunt_mohm was 2.5, and is now 5\n" in told


def test_wherever_it_is_cut_short_the_next_try_ends_well_and_loses_nothing(tmp_path):
    class Failing(Folder):
        def write_file(self, name, content):
            self.writes_left -= 1
            if self.writes_left < 0:
                raise OSError
            super().write_file(name, content)

    def version(text):
        files = {name: text for name in ("boot.py", "lib/softbms/a.mpy", "main.py")}
        return files | {"softbms.lst": b""}

    for writes in range(7):
        folder = Failing(tmp_path / str(writes))
        folder.writes_left = 99
        replace_files(folder, version(b"1"), b"wait")
        folder.write_file("boot.py", b"mine")
        folder.writes_left = writes
        try:
            replace_files(folder, version(b"2"), b"wait")
        except OSError:
            assert folder.read_file("main.py") == (b"wait" if writes else b"1")
        folder.writes_left = 99
        replace_files(folder, version(b"3"), b"wait")
        assert backups(tmp_path / str(writes)) == {"boot.py": b"mine"}
        assert folder.read_file("lib/softbms/a.mpy") == folder.read_file("main.py") == b"3"


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (None, "mine.py: No such file"),
        (b"async def main(bms):\n    pass\n  x\n", "mine.py, line 3"),
        (b"def main(bms): pass", "has no `async def main(bms)`"),
        (b"async def main(): pass", "line 1: write `async def main(bms)`"),
        (b"async def main(bms, /): pass", "MicroPython cannot compile mine.py"),
        (APP.encode() + b"import asyncio as aio\naio.run(main(0))", "line 4: take out aio.run()"),
        (b"\x00\xff", "mine.py"),
        (b"#" * 300_000, "over the limit"),
    ],
    ids=range(8),
)
def test_a_bad_app_is_refused_before_anything_is_written(softbms, tmp_path, content, complaint):
    if content:
        (tmp_path / "mine.py").write_bytes(content)
    result = softbms(*BUILD, "--app", "mine.py")
    assert result.status == 2 and complaint in result.err and not (tmp_path / "out").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_an_app_from_notepad_reaches_the_board_as_utf_8(softbms, tmp_path, encoding):
    (tmp_path / "mine.py").write_bytes(f"{APP}# °C\n".replace("\n", "\r\n").encode(encoding))
    assert softbms(*BUILD, "--app", "mine.py").status == 0
    assert (tmp_path / "out" / "app.py").read_bytes() == f"{APP}# °C\n".encode()


def test_an_app_may_run_a_loop_when_it_stands_alone(softbms, tmp_path):
    demo = "import asyncio\ndef demo(): asyncio.run(main(0))\nif __name__ == '__main__': demo()\n"
    (tmp_path / "mine.py").write_text(APP + demo)
    assert softbms(*BUILD, "--app", "mine.py").status == 0


def test_the_rules_revision_follows_the_rules():
    """Or new firmware would take up the rules.dat of old."""
    crc = 0
    choices = [("CM1341-DAT", "pico-bq76952evm"), ("CM13G1-GAL", "pico-bq76952evm")]
    for part in part_numbers() + list(presets.PARTS):
        choices += [(part, None), (part, "esp32-16s" if "13G1" in part else "esp32-4s")]
    for part, board in choices:
        settings, table = board_rules.build(fit_for_simulation(Choice(part), board).stored())
        crc = crc32(repr((sorted(settings), list(table))).encode(), crc)
    assert crc & 0xFFFFFFF == storage.RULES_REVISION, f"make it 0x{crc & 0xFFFFFFF:07X}"


def test_the_package_imports_from_lib_on_micropython(micropython, tmp_path):
    (tmp_path / "lib").symlink_to(TESTS.parent / "firmware")
    program = "import sys; sys.path[:] = ['lib']; import softbms_pak, softbms\n"
    program += "print(softbms.Protector('CM1341-DAT').faults)"
    assert b"no_reading" in subprocess.check_output([micropython, "-c", program], cwd=tmp_path)
