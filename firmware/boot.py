"""Turns every softbms output off. It needs nothing from the package, which may be half there."""

from machine import Pin

try:
    # `softbms build` writes this for the board: (pin, 0 or 1 to drive it, or 2 to let it float).
    from safe_pins import SAFE_PINS  # type: ignore[import-not-found]
except ImportError:
    SAFE_PINS = ()

for number, level in SAFE_PINS:
    if level == 2:
        Pin(number, Pin.IN, None)  # type: ignore[arg-type]
    else:
        Pin(number, Pin.OUT, value=level)
