"""`softbms` through the real Blinka package, with our chip models behind its fake pins and bus.

It prints a line for each change of the CO, DO and bleed pins.
"""

import os
import sys
import time

os.environ["BLINKA_OS_AGNOSTIC"] = "1"

import board  # noqa: E402
from adafruit_blinka.microcontroller.generic_agnostic_board import pin, spi  # noqa: E402

from softbms_tools.cli import main  # noqa: E402
from softbms_tools.hardware.pins import pin_uses  # noqa: E402
from softbms_tools.sim.bench import Bench  # noqa: E402
from support.rig import fit_of  # noqa: E402

bench = Bench(fit_of("CM1341-DAT", "blinka-4s"), resistor_percent=0.1)
start_s = time.monotonic()
for cell in range(1, 5):
    bench.set_cell(cell, float(os.environ["CELL_V"]) if cell == 1 else 3.9, held=True)


def value(self, val=None):
    bench.circuit.advance_to((time.monotonic() - start_s) * 1e6)
    if val is None:
        return bench.circuit.get_pin(self.id)
    if self.id in ("D17", "D27", "D22") and bench.circuit.levels.get(self.id) != val:
        os.write(2, f"pin {self.id}={val}\n".encode())
    return bench.circuit.set_pin(self.id, val)


def write_readinto(self, sent, received, *slices):
    assert self.frequency <= 1_000_000
    received[:] = bench.circuit.spi(bytes(sent))


spi.SPI.write_readinto, pin.Pin.value = write_readinto, value
for use in pin_uses(bench.circuit.board):
    if not hasattr(board, use.pin):
        setattr(board, use.pin, pin.Pin(use.pin))
sys.exit(main())
