"""Which pin does what, and whether the MCU allows it."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from .model import Board


class Use(NamedTuple):
    pin: int | str
    role: str
    kind: str  # in, out, analog, or the peripheral signal that an RP2040 must route


class _Mcu(NamedTuple):
    pins: set[int]
    analog: set[int]
    straps: set[int]
    input_only: set[int]
    buses: dict[str, tuple[int, ...]]


_ESP32_BUSES: dict[str, tuple[int, ...]] = {"SPI": (1, 2), "I2C": (0, 1), "UART": (1, 2)}
# Without the pins of the flash, the console and USB.
_MCUS = {
    "rp2040": _Mcu(
        {*range(23), 25, 26, 27, 28},
        {26, 27, 28},
        set(),
        set(),
        dict.fromkeys(_ESP32_BUSES, (0, 1)),
    ),
    "esp32": _Mcu(
        {0, 2, 4, 5, *range(12, 20), 21, 22, 23, 25, 26, 27, *range(32, 40)},
        set(range(32, 40)),
        {0, 2, 5, 12, 15},
        set(range(34, 40)),
        _ESP32_BUSES,
    ),
    "esp32s3": _Mcu(
        {*range(19), 21, *range(38, 43), *range(45, 49)},
        set(range(1, 11)),
        {0, 3, 45, 46},
        set(),
        _ESP32_BUSES,
    ),
    "esp32c3": _Mcu(
        {*range(11), 20, 21},
        set(range(5)),
        {2, 8, 9},
        set(),
        {"SPI": (1,), "I2C": (0,), "UART": (1,)},
    ),
}


def _rp2040_routes(signal: str, pin: int) -> int | None:
    """The bus whose `signal` this pin can carry."""
    position, period, bus = {
        "miso": (0, 4, pin >> 3 & 1),
        "sck": (2, 4, pin >> 3 & 1),
        "mosi": (3, 4, pin >> 3 & 1),
        "sda": (0, 2, pin >> 1 & 1),
        "scl": (1, 2, pin >> 1 & 1),
        "tx": (0, 4, pin + 4 >> 3 & 1),
        "rx": (1, 4, pin + 4 >> 3 & 1),
    }[signal]
    return bus if pin % period == position else None


def pin_uses(board: Board) -> list[Use]:
    adc, pins, guard = board.adc, board.pins, board.guard
    uses = [
        (board.co.pin, "CO", "out"),
        (board.do.pin, "DO", "out"),
        *((getattr(adc, name), f"ADC {name.upper()}", name) for name in ("sck", "mosi", "miso")),
        (adc.cs, "ADC CS", "out"),
        *(
            (pin, "74HC4051 common" if adc.select_pins else f"ADC channel {n}", "analog")
            for n, pin in enumerate(adc.pins)
        ),
        *((pin, f"74HC4051 S{n}", "out") for n, pin in enumerate(adc.select_pins)),
        (board.shunt.pin, "shunt amplifier", "analog"),
        *(
            (pin, f"bleed {n}", "out")
            for n, pin in enumerate(board.taps.bleed_pins if board.taps else [], 1)
        ),
        (pins.heartbeat, "heartbeat", "out"),
        (pins.power_hold, "power hold", "out"),
        (pins.dither, "dither", "out"),
        (pins.led, "status LED", "out"),
        (pins.chct, "CHCT", "out"),
        (pins.ctd, "CTD", "in"),
        (pins.sel1, "SEL1", "in"),
        (pins.sel2, "SEL2", "in"),
    ]
    if guard.kind == "comparator":
        uses += [(guard.pin, "latch state", "in"), (guard.clear_pin, "latch clear", "out")]
    if board.monitor:
        uses += [
            (board.monitor.sda, "monitor SDA", "sda"),
            (board.monitor.scl, "monitor SCL", "scl"),
        ]
    if board.jbd:
        uses += [(board.jbd.tx, "JBD TX", "tx"), (board.jbd.rx, "JBD RX", "rx")]
    return [Use(pin, role, kind) for pin, role, kind in uses if pin is not None]


def is_latched_output(pin: int | str) -> bool:
    return bool(re.fullmatch("Q[0-7]", str(pin)))


def pin_problems(board: Board) -> Iterator[str]:
    uses = pin_uses(board)
    for what, pairs in ("pin", [use[:2] for use in uses]), ("ADC channel", board.channels()):
        roles = defaultdict(list)
        for place, role in pairs:
            roles[place].append(role)
        yield from (f"{what} {p} is both {' and '.join(r)}" for p, r in roles.items() if len(r) > 1)
    for channel, role in board.channels():
        if channel >= board.adc.channel_count:
            yield f"{role} is on ADC channel {channel}, which this ADC does not have"
    if board.mcu != "rp2040" and board.pins.heartbeat is None:
        yield f"{board.mcu} pins may stay driven after a hang, so the gates need a heartbeat pin"
    if board.mcu == "blinka" and (
        board.monitor or board.adc.pins or board.jbd or board.pins.dither
    ):
        yield "a Blinka board has no monitor, on-chip ADC, JBD port or dither"
    for use in uses:
        if problem := _problem(board, use):
            yield f"pin {use.pin} ({use.role}) {problem}"


def _problem(board: Board, use: Use) -> str | None:
    pin, role, kind = use
    if is_latched_output(pin):
        allowed = role.startswith(("bleed", "status", "CHCT", "latch clear")) and not board.adc.pins
        return None if allowed else "cannot be on the 74HC595"
    if board.mcu == "blinka":
        return None if isinstance(pin, str) else 'must be a Blinka name, such as "D17"'
    mcu = _MCUS[board.mcu]
    if not isinstance(pin, int) or pin not in mcu.pins:
        return f"is not a free GPIO of the {board.mcu}"
    if pin in mcu.straps:
        return "is a strapping pin, which the chip reads or drives at reset"
    if kind == "analog" and pin not in mcu.analog:
        return "has no ADC" if board.mcu == "rp2040" else "is not on ADC1"
    if pin in mcu.input_only and kind not in ("in", "analog", "miso", "rx"):
        return "can only be an input"
    if kind not in ("in", "out", "analog"):
        name, section = {"sda": ("I2C", board.monitor), "scl": ("I2C", board.monitor)}.get(
            kind, ("UART", board.jbd) if kind in ("tx", "rx") else ("SPI", board.adc)
        )
        bus = section.bus if section else 0
        if bus not in mcu.buses[name]:
            return f"is on {name} {bus}, which is not free on the {board.mcu}"
        if board.mcu == "rp2040" and _rp2040_routes(kind, pin) != bus:
            return f"cannot carry {kind.upper()} of {name} {bus}"
    return None
