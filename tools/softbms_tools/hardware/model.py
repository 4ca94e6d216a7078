"""What a board file holds, and the ideal behaviour of the circuits that it describes."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PositiveFloat, PositiveInt, model_validator

from softbms.drivers.gates import FLOATING
from softbms.ports import ESP32_MCUS, RP2_MCUS

from ..userfiles.schema import Section, lower

COUNTS = 4096
SUPPLY_V = 3.3
PICO_LED = 25


def _pin(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("a pin is a number or a name")
    if isinstance(value, str):
        value = value.strip().upper()
        return int(value) if value.isdecimal() else value
    return value


Pin = Annotated[int | str, BeforeValidator(_pin)]
Channel = Annotated[int, Field(ge=0, le=7)]
Lower = BeforeValidator(lower)
Figure = Annotated[float, Field(ge=0)]


class Component(Section):
    source: str
    volts: Figure = 0
    tolerance_percent: Figure = 0
    variation_percent: Figure = 0  # what calibration cannot remove
    drift_ppm_per_k: Figure = 0
    ageing_percent: Figure = 0  # between two calibrations
    leakage_na: Figure = 0  # at an input
    offset_uv: Figure = 0
    offset_lsb: Figure = 0
    gain_error_lsb: Figure = 0
    nonlinearity_lsb: Figure = 0
    noise_lsb: Figure = 0
    least_input_mv: Figure = 0
    most_input_mv: Figure = 1e6
    delay_tolerance_percent: Figure = 0
    scan_ms: Figure = 0
    latency_ms: float = Field(0, ge=0, allow_inf_nan=True)
    current_ua: Figure = 0


class Adc(Section):
    chip: str
    reference: str
    buffer: str | None = None
    bus: int = 0
    sck: Pin | None = None
    mosi: Pin | None = None
    miso: Pin | None = None
    cs: Pin | None = None
    supply_check_channel: Channel | None = None
    pins: list[Pin] = []
    select_pins: list[Pin] = Field([], max_length=3)

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        spi_pins = [pin for pin in (self.sck, self.mosi, self.miso, self.cs) if pin is not None]
        if len(spi_pins) != (0 if self.pins else 4):
            raise ValueError("give sck, mosi, miso and cs for an MCP3208, or else pins")
        if not re.search(
            "rp2|pico|esp32|on-chip" if self.pins else "mcp320[48]", self.chip.lower()
        ):
            raise ValueError(
                f"softbms has no driver for {self.chip!r}. It reads an MCP3208, or with pins "
                'the MCU\'s own ADC; chip must name one, such as "MCP3208-B" or "RP2040 ADC"'
            )
        if not self.pins and self.supply_check_channel is None:
            raise ValueError("an MCP3208 needs supply_check_channel, or a dead one reads as zeros")
        return self

    @property
    def channel_count(self) -> int:
        return 1 << len(self.select_pins) if self.select_pins else len(self.pins) or 8


class Taps(Section):
    channels: list[Channel] = Field(min_length=1)
    top_kohm: PositiveFloat
    bottom_kohm: PositiveFloat
    resistors: str
    bleed_pins: list[Pin]
    bleed_ohm: float = Field(gt=0, le=150)  # or a probe would not empty a filter in time
    sense_lead: bool = False  # the ADC's ground has a lead of its own to the lowest cell
    equalised: bool = False  # resistors from the top tap feed the other dividers

    @model_validator(mode="after")
    def _a_bleed_each(self) -> Self:
        if len(self.bleed_pins) != len(self.channels):
            raise ValueError("each tap needs a bleed pin, which also finds a loose wire")
        return self

    @property
    def ratio(self) -> float:
        return self.bottom_kohm / (self.top_kohm + self.bottom_kohm)


class Monitor(Section):
    chip: str
    bus: int
    sda: Pin
    scl: Pin
    bleed_ohm: PositiveFloat  # both filter resistors and the chip's switch
    leakage_ua: Figure = 2  # at an input

    @model_validator(mode="after")
    def _has_a_driver(self) -> Self:
        if "bq76952" not in self.chip.lower():
            raise ValueError(f'softbms has no driver for {self.chip!r}; chip must be "BQ76952"')
        return self


ThermistorPin = Annotated[
    Literal["ts1", "ts3", "hdq", "dchg", "ddsg", "cfetoff", "dfetoff", "alert"], Lower
]


class FrontEnd(Section):
    """What a BQ76952 has around it, where it is more than a cell monitor."""

    rated_a: PositiveFloat
    rated_v: PositiveFloat
    top_cell: Annotated[Literal["vc16", "next_input"], Lower]
    ntcs: list[ThermistorPin] = Field(max_length=2)
    fet_ntc: ThermistorPin | None = None
    filter_us: float = Field(0, ge=0, le=10_000)
    predischarge_ohm: PositiveFloat
    predischarge_ms: float = Field(ge=10, le=2550)
    predischarge_j: PositiveFloat | None = None  # what its resistor may take from a short
    powers_mcu: bool = False

    @model_validator(mode="after")
    def _a_pin_each(self) -> Self:
        if len({*self.ntcs, self.fet_ntc}) <= len(self.ntcs):
            raise ValueError("two thermistors are on one pin")
        return self


class Sense(Section):
    """VM, LD or CHAR: three resistors, which lift a negative voltage into the ADC's range."""

    channel: Channel
    series_kohm: PositiveFloat
    bias_kohm: PositiveFloat
    ground_kohm: PositiveFloat
    pulldown_kohm: PositiveFloat
    resistors: str

    def line(self, reference_v: float) -> tuple[float, float]:
        """The ADC sees gain * volts + offset."""
        total = 1 / self.series_kohm + 1 / self.bias_kohm + 1 / self.ground_kohm
        return 1 / self.series_kohm / total, reference_v / self.bias_kohm / total


class Ntc(Section):
    channels: list[Channel] = Field(max_length=2)
    pullup_kohm: PositiveFloat
    thermistor: tuple[PositiveInt, PositiveInt] | None = None  # ohms and B, if not the part's own
    resistors: str


class Shunt(Section):
    pin: Pin | None = None
    channel: Channel | None = None
    amplifier: str
    gain: float = Field(ge=1, le=500)
    zero_mv: PositiveFloat
    ratiometric: bool = False  # the zero is a share of the ADC's reference
    filter_us: float = Field(0, ge=0, le=10_000)  # the time constant ahead of the amplifier
    resistors: str


class Guard(Section):
    kind: Annotated[Literal["pio", "comparator", "none"], Lower]
    chip: str | None = None
    level_mv: PositiveFloat | None = None
    delay_us: PositiveFloat | None = None
    pin: Pin | None = None
    clear_pin: Pin | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        needed = self.chip, self.level_mv, self.delay_us, self.pin, self.clear_pin
        if self.kind == "comparator" and None in needed:
            raise ValueError("a comparator needs chip, level_mv, delay_us, pin and clear_pin")
        return self


class Power(Section):
    """What the switches and the supply do. Its defaults are for a board that does not say."""

    rated_a: PositiveFloat | None = None
    rated_v: PositiveFloat | None = None
    short_a: PositiveFloat | None = None  # the most that the pack may drive into a short
    split_charge_a: PositiveFloat | None = None  # through the diode of a split port
    least_v: Figure = 0  # of the pack, for the supply
    b_minus_mohm: Figure = 2  # of the cable from the lowest cell to the shunt
    turn_off_us: Figure = 140  # from DO's pin to the end of a short's current
    idle_vm_mv: Figure = 0  # with CO on, DO off and nothing attached
    wake_mv: float = Field(default=-800, le=0)  # at the charger's minus
    hold_s: Figure = 5  # how long the supply stays on after its last reason to
    ride_through_ms: Figure = 5  # of a collapse of the pack
    efficiency_percent: float = Field(default=75, gt=0, le=100)  # from the pack to 3.3 V
    other_ma: Figure = 0  # at 3.3 V, of what has no component's figures, such as the gate drive
    off_ua: Figure = 0  # from the pack, into a supply that is off


class Output(Section):
    pin: Pin
    style: Annotated[Literal["cmos", "n_open_drain", "p_open_drain"], Lower] = "cmos"
    fault_level: Annotated[Literal["low", "high"], Lower] = "low"

    def level(self, on: bool) -> int:
        high = on == (self.fault_level == "low")
        return FLOATING if self.style == ("n_open_drain" if high else "p_open_drain") else int(high)


class Pins(Section):
    heartbeat: Pin | None = None
    power_hold: Pin | None = None
    dither: Pin | None = None
    led: Pin | None = None
    chct: Pin | None = None
    ctd: Pin | None = None
    sel1: Pin | None = None
    sel2: Pin | None = None
    held_low: list[Pin] = []  # of parts that softbms does not use
    held_high: list[Pin] = []


class Uart(Section):
    bus: int
    tx: Pin
    rx: Pin


class Board(Section):
    name: str
    description: str = ""
    mcu: Annotated[Literal["rp2040", "rp2350", "esp32", "esp32s3", "esp32c3", "blinka"], Lower]
    settings: dict[str, Any] = {}
    monitor: Monitor | None = None
    pins: Pins = Pins()
    jbd: Uart | None = None
    components: dict[str, Component] = {}

    @model_validator(mode="after")
    def _led_by_name(self) -> Self:
        if self.is_rp2 and self.pins.led == "LED":
            self.pins.led = PICO_LED  # the firmware knows that a Pico W's is elsewhere
        return self

    def component(self, name: str) -> Component:
        return self.components[name.lower()]

    def component_names(self) -> list[str]:
        return [self.family, *([self.monitor.chip] if self.monitor else [])]

    def for_part(self, settings: dict[str, Any]) -> Self:
        """As it is used for a part with these settings."""
        return self

    @property
    def cell_range(self) -> tuple[int, int]:
        """The fewest and the most cells that it can measure."""
        return 3, 16  # a BQ76952's

    @property
    def is_rp2(self) -> bool:
        return self.mcu in RP2_MCUS

    @property
    def family(self) -> str:
        return "esp32" if self.mcu in ESP32_MCUS else self.mcu


class FrontEndBoard(Board):
    """A BQ76952 measures everything, and drives the FETs."""

    monitor: Monitor
    front_end: FrontEnd

    @model_validator(mode="after")
    def _no_other_pins(self) -> Self:
        for name in sorted(self.pins.model_fields_set - {"led", "held_low", "held_high"}):
            raise ValueError(f"a board with a [front_end] has no {name} pin")
        return self


class DiscreteBoard(Board):
    """The MCU has an ADC, and drives the gates."""

    adc: Adc
    taps: Taps | None = None
    vm: Sense | None = None
    ld: Sense | None = None
    char: Sense | None = None
    ntc: Ntc | None = None
    shunt: Shunt
    guard: Guard
    co: Output
    do: Output
    power: Power = Power()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if bool(self.taps) == bool(self.monitor):
            raise ValueError("a board has either [taps] or a [monitor]")
        if (self.pins.sel1 is None) != (self.pins.sel2 is None):
            raise ValueError("give both sel1 and sel2, or neither")
        by_pio = self.guard.kind == "pio"
        if (self.shunt.pin is not None, self.shunt.channel is None) != (by_pio, by_pio):
            raise ValueError("the shunt has a pin with the pio guard, and a channel with any other")
        if by_pio and (not self.is_rp2 or self.adc.pins):
            raise ValueError(
                "the pio guard needs an RP2040 or RP2350 whose own ADC has nothing else to do"
            )
        return self

    @property
    def cell_range(self) -> tuple[int, int]:
        return (1, len(self.taps.channels)) if self.taps else super().cell_range

    def for_part(self, settings: dict[str, Any]) -> Self:
        """On a board for the CM13G1, LD serves any other part as VM, and the rest is left idle."""
        is_cm13g1, board = "locked_delay_ms" in settings, self.model_copy(deep=True)
        if not is_cm13g1 or settings["cells"] < 13:
            board.pins.sel1 = board.pins.sel2 = None
        if not is_cm13g1 and board.ld and not board.vm:
            board.vm, board.ld, board.char = board.ld, None, None
            board.pins.chct = board.pins.ctd = None
            if board.ntc:
                del board.ntc.channels[1:]
        return board

    @property
    def reference_v(self) -> float:
        return self.component(self.adc.reference).volts

    @property
    def senses(self) -> dict[str, Sense]:
        senses = {"vm": self.vm, "ld": self.ld, "char": self.char}
        return {name: sense for name, sense in senses.items() if sense}

    @property
    def shunt_adc(self) -> tuple[Component, Component]:
        """The ADC that reads the shunt, and its reference."""
        if self.guard.kind == "pio":
            return self.component("RP2040 ADC"), self.component("Pico 3V3")
        return self.component(self.adc.chip), self.component(self.adc.reference)

    def component_names(self) -> list[str]:
        names = [*super().component_names(), self.adc.chip, self.adc.reference, self.adc.buffer]
        names += [self.guard.chip, self.shunt.amplifier]
        names += ["RP2040 ADC", "Pico 3V3"] * (self.guard.kind == "pio")
        names += [
            s.resistors for s in (self.taps, *self.senses.values(), self.ntc, self.shunt) if s
        ]
        return list(dict.fromkeys(name for name in names if name))

    def channels(self) -> list[tuple[int, str]]:
        taps, ntcs = (section.channels if section else [] for section in (self.taps, self.ntc))
        uses = [(channel, f"tap {n}") for n, channel in enumerate(taps, 1)]
        uses += [(sense.channel, name.upper()) for name, sense in self.senses.items()]
        uses += [(channel, f"NTC {n}") for n, channel in enumerate(ntcs, 1)]
        rest = (self.shunt.channel, "shunt"), (self.adc.supply_check_channel, "half of 3.3 V")
        return sorted(uses + [(channel, use) for channel, use in rest if channel is not None])
