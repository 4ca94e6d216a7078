"""As `board`, for the CM13G1 on pico-16s."""

from . import board


def measure():
    return board.measure("CM13G1-DAL", "pico-16s", 250)
