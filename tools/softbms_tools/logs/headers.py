"""Works out what a column holds from its header."""

import re
import unicodedata
from dataclasses import dataclass

# Each unit in the core's own: (scale, offset).
_VOLTS_MV = {"v": (1e3, 0.0), "mv": (1.0, 0.0), "uv": (1e-3, 0.0)}
_DEGREES_MC = {"c": (1e3, 0.0), "f": (5e3 / 9, -160e3 / 9), "k": (1e3, -273_150.0)}
_OHMS = {"ohm": (1.0, 0.0), "kohm": (1e3, 0.0)}
_MICROSECONDS = {"s": 1e6, "ms": 1e3, "us": 1.0, "ns": 1e-3, "min": 6e7, "h": 36e8, "day": 864e8}
UNITS: dict[str, dict[str, tuple[float, float]]] = {
    "time": {unit: (scale, 0.0) for unit, scale in _MICROSECONDS.items()},
    "date": {},
    "cell": _VOLTS_MV,
    "voltage": _VOLTS_MV,
    "total": _VOLTS_MV,
    "shunt": {"v": (1e6, 0.0), "mv": (1e3, 0.0), "uv": (1.0, 0.0)},
    "current": {"a": (1.0, 0.0), "ma": (1e-3, 0.0), "ua": (1e-6, 0.0)},
    "vm": _VOLTS_MV,
    "ld": _VOLTS_MV,
    "char": _VOLTS_MV,
    "temp": _DEGREES_MC,
    "temp2": _DEGREES_MC,
    "ntc": _OHMS,
    "ntc2": _OHMS,
    "lock": {"open": (1.0, 0.0)},
}

_SPELLINGS = {
    "s": "sec secs second seconds 秒",
    "ms": "msec millis millisecond milliseconds 毫秒",
    "us": "usec micros microsecond microseconds",
    "min": "mins minute minutes",
    "h": "hr hrs hour hours",
    "day": "days",
    "v": "volt volts",
    "mv": "millivolt millivolts",
    "a": "amp amps ampere amperes",
    "ma": "milliamp milliamps milliampere milliamperes",
    "c": "celsius degc centigrade",
    "f": "fahrenheit degf",
    "k": "kelvin",
    "ohm": "ohms ω",
    "kohm": "kohms kω",
    "temp": "temperature temperatures temperatur température 温度",
    "cell": "cells zelle cellule vc vcell 电芯 单体",
    "voltage": "spannung tension 电压",
    "current": "curr strom courant 电流",
    "time": "zeit temps 时间",
    "date": "datum 日期",
    "total": "pack stack sum 总",
}
_SYNONYMS = {word: name for name, words in _SPELLINGS.items() for word in words.split()}
_CHINESE_WORDS = re.compile("|".join(word for word in _SYNONYMS if word >= "一"))

# A header with one of these is a figure about the readings, not a reading.
_DERIVED = frozenset(
    """highest lowest high low max maximum minimum avg average mean delta diff difference limit
    status state alarm balance balancing bal resistance ir capacity energy power count index
    cutoff threshold setpoint target remaining dv dt id number no zone 最高 最低 平均""".split()
)
_AWAY_FROM_THE_CELLS = frozenset("ambient chamber mos mosfet fet board pcb mcu cpu air".split())

# How sure a header is, to choose between columns that hold the same thing.
CHOSEN, EXACT, LIKELY, POSSIBLE, LAST_RESORT = 4, 3, 2, 1, 0


@dataclass
class Column:
    index: int
    header: str
    role: str
    unit: str | None
    rank: int
    cell: int = 0

    @property
    def name(self) -> str:
        return f"cell{self.cell}" if self.role == "cell" else self.role

    def flag(self, unit: str | None = None) -> str:
        """The flag that would make this column what it seems, or the same in another unit."""
        suffix = unit or self.unit or next(iter(UNITS[self.role]), "")
        return f'--column "{self.name}{"_" if suffix else ""}{suffix}={self.header}"'


def words_in(header: str, split_case: bool = False) -> list[str]:
    text = unicodedata.normalize("NFKC", header).replace("μ", "u").replace("°", " ")
    if split_case:
        text = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|(?<=[a-z]{2})(?=[A-Z])", " ", text)
    text = _CHINESE_WORDS.sub(r" \g<0> ", text.lower())
    return [_SYNONYMS.get(word, word) for word in re.findall(r"\d{1,9}|[^\W\d_]+", text)]


def is_unit(text: str) -> bool:
    words = [word for word in words_in(text) if word != "deg"]
    return len(words) == 1 and any(words[0] in units for units in UNITS.values())


def exactly(index: int, header: str, name: str, rank: int) -> Column | None:
    """The column, if `name` is one of ours, such as cell3_mv."""
    match = re.fullmatch(r"(cell(\d{1,3})|[a-z]+2?)(?:_([a-z]+))?", name.strip().lower())
    if not match:
        return None
    role, unit = "cell" if match[2] else match[1], match[3]
    if role == "date" and not unit or unit in UNITS.get(role, ()) and match[1] != "cell":
        return Column(index, header, role, unit, rank, int(match[2] or 0))
    return None


def recognise(index: int, header: str) -> Column | None:
    return (
        exactly(index, header, header, EXACT)
        or _guess(index, header, words_in(header))
        or _guess(index, header, words_in(header, split_case=True))
    )


def _guess(index: int, header: str, words: list[str]) -> Column | None:
    has = set(words)
    numbers = [int(word) for word in words if word.isdecimal()]

    def column(role: str, rank: int = LIKELY, cell: int = 0) -> Column:
        unit = next((word for word in reversed(words) if word in UNITS[role]), None)
        return Column(index, header, role, unit, rank, cell)

    if not words or has & _DERIVED:
        return None
    if has & {"timestamp", "datetime"} or {"date", "time"} <= has:
        return column("time", LAST_RESORT)
    if "date" in has:
        return column("date")
    if has & {"time", "elapsed", "uptime", "runtime"}:
        if has & {"step", "cycle", "interval", "left"}:
            return None
        return column("time", LIKELY if has & {"test", "elapsed", "total"} else POSSIBLE)
    if words[0] == "t" and words[1:] in ([], ["s"], ["ms"], ["us"]) or words in (["s"], ["ms"]):
        return column("time", POSSIBLE)
    if "min" in has:
        return None
    if "ntc" in has and has & _OHMS.keys():
        return column("ntc2" if numbers == [2] else "ntc")
    if has & {"temp", "ntc"} or words[0] == "t" and words[-1] in _DEGREES_MC:
        if words[:2] == ["temp", "2"] and re.match(r"\s*temp2", header, re.I):
            return column("temp2")
        return column("temp", POSSIBLE if has & _AWAY_FROM_THE_CELLS else LIKELY)
    for pin in ("vm", "ld", "char", "lock"):
        if pin in has:
            return column(pin)
    if has & {"shunt", "vini"} and not has & {"current", "a", "ma", "ohm", "mohm"}:
        return column("shunt")
    if "current" in has or words[0] in ("i", "a") and has <= {"i", "a", "ma", "bat", "total"}:
        return column("current")
    is_voltage = bool(has & {"voltage", "v", "mv", "vbat", "u"})
    if len(numbers) == 1 and "total" not in has:
        bare = has - {str(word) for word in words if word.isdecimal()} - {"v", "mv", "voltage"}
        if (
            "cell" in has
            and (is_voltage or bare == {"cell"})
            or bare <= {"c", "u"}
            and len(has) > 1
        ):
            return column("cell", cell=numbers[0])
    if is_voltage and not numbers:
        if has & {"charger", "input", "output", "supply", "load", "bus"}:
            return None
        return column("total" if "total" in has else "voltage")
    return None
