"""Runs on MicroPython's Unix port: boot.py and the ESP32 port, over the mocked `machine`.

The pins, buses and clock are the test's, on the other end of two pipes.
"""

import json
import sys

firmware_folder, mock_folder, chip, request_path, reply_path = sys.argv[1:]
requests, replies = open(request_path, "w"), open(reply_path)  # noqa: SIM115


def call(name, *arguments):
    plain = [list(a) if isinstance(a, (bytes, bytearray)) else a for a in arguments]
    requests.write(json.dumps([name] + plain) + "\n")
    reply = json.loads(replies.readline())
    if reply == "ctrl-c":
        raise KeyboardInterrupt
    return bytes(reply) if isinstance(reply, list) else reply


class Remote:
    def __getattr__(self, name):
        return lambda *arguments: call(name, *arguments)


class Time:
    ticks_us, sleep_us = Remote().ticks_us, Remote().sleep_us

    @staticmethod
    def ticks_add(ticks, delta):
        return ticks + delta & 0x3FFFFFFF

    @staticmethod
    def ticks_diff(end, start):
        return (end - start + 0x20000000 & 0x3FFFFFFF) - 0x20000000


class Os:
    machine = "Generic module with " + chip.upper()

    @staticmethod
    def uname():
        return Os


sys.path[:] = [mock_folder]
machine = __import__("machine")
machine.mcu, machine.chip = Remote(), chip
sys.modules["time"], sys.modules["os"] = Time, Os
sys.path[:] = ["", firmware_folder]

__import__("boot")
port = __import__("softbms.ports.esp32").ports.esp32.Esp32Port()
__import__("softbms.supervisor").supervisor.supervise(port)
