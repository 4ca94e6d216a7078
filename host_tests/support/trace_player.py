"""Steps a trace on every tick. The same file runs on CPython and on MicroPython."""

import sys

from softbms import Protector
from softbms.core.kernel import BLEEDING, STATE

if sys.implementation.name == "micropython":
    from micropython import heap_lock, heap_unlock
else:
    heap_lock = heap_unlock = int


def play(part, settings, rows):
    """`rows` are (ticks, cell_mv, signals). The clock wraps half a second in."""
    bms = Protector(part, **settings)
    readings = bms._readings
    tick, now_us, state, bleeding = 0, 0x3FFFFFFF - 500_000, -1, 0
    for ticks, cell_mv, (shunt, vm, ld, char, temp, temp2, lock) in rows:
        heap_lock()
        bms.update(cell_mv=cell_mv, shunt_uv=shunt, vm_mv=vm, ld_mv=ld, char_mv=char)
        bms.update(temp_mc=temp, temp2_mc=temp2, lock_open=lock)
        for _ in range(ticks):
            bms.step(now_us)
            if readings[STATE] != state or readings[BLEEDING] != bleeding:
                state, bleeding = readings[STATE], readings[BLEEDING]
                heap_unlock()
                print(tick, bms.co, bms.do, bms.balance, bms.faults)
                heap_lock()
            tick += 1
            now_us = now_us + 1000 if now_us < 0x3FFFFFFF - 999 else now_us - 0x3FFFFFFF + 999
        heap_unlock()
