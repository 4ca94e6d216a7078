"""The two programs in examples/."""

import csv
import json
import os
import runpy
import shutil
import socket
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import paho.mqtt.client as mqtt
import pytest

from softbms_tools.userfiles.app import read_app
from support import ROOT
from support.esp32_rig import Esp32
from support.rig import fit_of

NAME = "softbms_1234"


def test_the_logger_keeps_a_brief_trip_and_drops_no_load(make_pack):
    pack = make_pack("CM1341-DAT", app=ROOT / "examples" / "logger.py", sleep_delay_ms=5000)
    pack.advance(4)
    pack.short_circuit()
    pack.advance(0.002)
    pack.plug_load(1)
    pack.advance(0.002)
    pack.unplug_load()
    pack.advance(0.1)
    pack.plug_load(1)
    assert not pack.advance(20, until=lambda: not pack.do)
    assert pack.read_file("pack.csv").count(b"\n") == 2
    pack.unplug_load()
    pack.advance(3)
    pack.reset()
    pack.set_cell(1, 2.5)
    assert pack.advance(19, until=lambda: not pack.powered)
    rows = list(csv.DictReader(pack.read_file("pack.csv").decode().splitlines()))
    assert [(row["do"], row["faults"]) for row in rows[1:3]] == [("0", "short_circuit"), ("1", "")]
    assert rows[-1]["faults"] == "overdischarge sleep" and all(row["co"] in "01" for row in rows)


def logger_with(tmp_path, old, new):
    text = (ROOT / "examples" / "logger.py").read_text(encoding="utf-8")
    assert old in text
    (tmp_path / "app.py").write_text(text.replace(old, new), encoding="utf-8")
    return tmp_path / "app.py"


def test_the_logger_keeps_the_trip_that_ends_a_long_discharge(make_pack, tmp_path):
    pack = make_pack("CM1341-DAT", app=logger_with(tmp_path, "EVERY_S = 60\n", "EVERY_S = 0.02\n"))
    pack.plug_load(2)
    pack.advance(6)
    pack.plug_load(30)
    pack.advance(8)
    assert b"overcurrent_2" in pack.read_file("pack.csv")


def test_the_logger_keeps_a_trip_after_co_has_followed_many_pulses(make_pack):
    pack = make_pack("CM1341-DAT", app=ROOT / "examples" / "logger.py")
    pack.set_temperature(-15)
    pack.advance(7)
    pack.plug_load(4, pwm_hz=5)
    pack.advance(24)
    pack.plug_load(30)
    pack.advance(8)
    rows = csv.DictReader(pack.read_file("pack.csv").decode().splitlines())
    trip = next(row for row in rows if "overcurrent_2" in row["faults"])
    assert int(trip["dropped"]) == pytest.approx(2 * 5 * 24 - 150, abs=3)


def test_the_logger_gives_up_its_oldest_rows_and_never_fills_the_flash(make_pack, tmp_path):
    pack = make_pack("CM1341-DAT", app=logger_with(tmp_path, "200_000", "150"))
    for celsius in (-15, 25) * 4:
        pack.set_temperature(celsius)
        pack.advance(7)
    files = [pack.read_file(name).decode().splitlines() for name in ("pack.csv", "pack2.csv")]
    assert all(lines[0].startswith("uptime_ms") and len(lines) <= 5 for lines in files)
    times_ms = [int(line.split(",")[0]) for lines in files for line in lines[1:]]
    assert min(times_ms) > 10_000 and max(times_ms) > 49_000


class Broker:
    """Mosquitto on loopback, and a client that hears everything as Home Assistant would."""

    def __init__(self, program, folder):
        with socket.create_server(("127.0.0.1", 0)) as unused:
            self.port = unused.getsockname()[1]
        (folder / "conf").write_text(f"listener {self.port} 127.0.0.1\nallow_anonymous true\n")
        self._command, self._process, self.heard = [program, "-c", folder / "conf"], None, {}

    def start(self):
        self._process = subprocess.Popen(self._command, stderr=subprocess.DEVNULL)
        self.heard.clear()
        self.client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        self.client.on_message = lambda *got: self.heard.update({got[2].topic: got[2].payload})
        for _ in range(200):
            try:
                self.client.connect("127.0.0.1", self.port)
                break
            except ConnectionError:
                time.sleep(0.05)
        self.client.subscribe("#")
        self.client.loop_start()

    def stop(self):
        if self._process:
            self._process.kill()
            self._process.wait()
            self.client.disconnect()
            self.client.loop_stop()

    def config(self, platform, key):
        return json.loads(self.heard[f"homeassistant/{platform}/{NAME}/{key}/config"])

    def state(self, key):
        return json.loads(self.heard.get(f"{NAME}/state", "{}")).get(key)


@pytest.fixture
def broker(tmp_path_factory):
    program = shutil.which("mosquitto", path=os.environ["PATH"] + os.pathsep + "/usr/sbin")
    if not (Path.home() / ".micropython/lib/mqtt_as").is_dir():
        pytest.skip("no MQTT client: micropython -m mip install github:peterhinch/micropython-mqtt")
    broker = Broker(program or pytest.skip("no mosquitto"), tmp_path_factory.mktemp("broker"))
    yield broker
    broker.stop()


@pytest.fixture
def board(micropython, broker, tmp_path):
    app = read_app(ROOT / "examples" / "home_assistant.py")
    text = app.text.replace('"192.168.1.2", 1883', f'"127.0.0.1", {broker.port}')
    assert text != app.text
    fit = fit_of("CM1341-DAT", "esp32-4s", capacity_mah=3000, status_period_ms=2000)
    board = Esp32(micropython, tmp_path, fit, replace(app, text=text))
    board.mcu.least_tick_us = 15_000  # the client's waits are long
    yield board
    board.close()


def test_home_assistant_through_a_broker_that_comes_late_goes_away_and_returns(board, broker):
    def wait_for(condition):
        assert board.advance(60, until=condition), board.console.decode()[-2000:]

    def flip(fet, position):
        broker.client.publish(broker.config("switch", f"allow_{fet}")["command_topic"], position)
        wait_for(lambda: broker.state(f"allow_{fet}") == position)

    def is_online():
        return broker.heard.get(f"{NAME}/online") == b"online" and broker.state("faults")

    board.advance(8)
    assert board.co and board.do
    broker.start()
    wait_for(is_online)
    configs = [json.loads(text) for topic, text in broker.heard.items() if "/config" in topic]
    state = json.loads(broker.heard[configs[0]["state_topic"]])
    assert {config["value_template"] for config in configs} == {
        f"{{{{ value_json.{key} }}}}" for key in state
    }
    assert len({config["unique_id"] for config in configs}) == 11
    assert broker.config("sensor", "temp_c")["unit_of_measurement"] == "°C"
    assert (state["pack_v"], state["percent"]) == pytest.approx((15, 50), rel=0.02)

    for junk in ("set/co", b"\xff"), ("set/other", b"OFF"):
        broker.client.publish(f"{NAME}/{junk[0]}", junk[1])
    flip("do", "OFF")
    wait_for(lambda: broker.state("do") == "OFF")
    assert board.co and not board.do

    broker.stop()
    board.set_cell(1, 4.4)
    assert board.advance(1.3, until=lambda: not board.co)
    board.advance(10)
    assert not board.do
    broker.start()
    wait_for(is_online)
    flip("do", "ON")
    flip("co", "ON")
    wait_for(lambda: broker.state("do") == "ON")
    assert (broker.state("faults"), board.co, board.do) == ("overcharge", False, True)
    assert b"app=failed" not in board.console


def test_the_core_with_ones_own_adc_holds_a_short_off_until_it_is_taken_away(monkeypatch):
    now_ms, edges = [0], []
    pins = {name: [0] for name in ("co", "do")}

    def pin(name):
        def value(level):
            edges.extend([(now_ms[0], name, int(level))] * (level != pins[name][0]))
            pins[name][0] = level

        return SimpleNamespace(value=value)

    def sleep_ms(duration_ms):
        now_ms[0] += duration_ms
        if now_ms[0] == 700:
            raise KeyboardInterrupt

    def adc(millivolts):
        return SimpleNamespace(read_uv=lambda: millivolts() * 1000)

    def is_shorted():
        return 100 <= now_ms[0] < 600

    machine = SimpleNamespace(ADC=None, Pin=None, WDT=lambda timeout: SimpleNamespace(feed=int))
    monkeypatch.setitem(sys.modules, "machine", machine)
    protect = runpy.run_path(str(ROOT / "examples" / "own_adc.py"))["protect"]
    protect.__globals__["time"] = SimpleNamespace(
        ticks_us=lambda: now_ms[0] * 1000, sleep_ms=sleep_ms
    )
    shunt = adc(lambda: 2000 if is_shorted() and pins["do"][0] else 600)
    vm = adc(lambda: (3300 * (is_shorted() and not pins["do"][0]) + 2200) / 3)
    with pytest.raises(KeyboardInterrupt):
        protect(adc(lambda: 1650), shunt, vm, adc(lambda: 1650), pin("co"), pin("do"))
    assert [(ms, on) for ms, name, on in edges if name == "do"] == [
        (0, 1),
        (101, 0),
        (632, 1),
        (700, 0),
    ]
