"""Turns date stamps and clock times into microseconds."""

import re
import warnings
from datetime import UTC, datetime, timedelta

_CLOCK = re.compile(r"(\d{1,6}):(\d\d)(?::(\d\d))?(?:[.,](\d+))?")
_DAY_AND_MONTH = re.compile(r"\d\d?[/.-]\d\d?[/.-]\d{2,4}\b")
_DAY_US = 86_400_000_000


class Stamps:
    """Counts from the first stamp. Raises ValueError with the reason for one that it can't read."""

    def __init__(self, date_order: str | None) -> None:
        self._orders = [date_order] if date_order else ["dmy", "mdy"]
        self._origins: dict[str, datetime] = {}
        self._offset_us: int | None = None
        self._last_clock_us = 0

    def __call__(self, text: str) -> int:
        text = text.strip()
        if clock := _CLOCK.fullmatch(text):
            return self._clock_us(*clock.groups())
        # Both orders of day and month stay open for as long as they agree.
        elapsed = {}
        for order in self._orders:
            if moment := _moment(text, order):
                origin = self._origins.setdefault(order, moment)
                elapsed[order] = (moment - origin) // timedelta(microseconds=1)
        if not elapsed:
            raise ValueError("which is neither a number nor a date and time")
        if len(set(elapsed.values())) > 1:
            raise ValueError("where the day or the month could be first; add --dates dmy or mdy")
        self._orders = list(elapsed)
        return elapsed[self._orders[0]]

    def _clock_us(self, first: str, second: str, third: str | None, fraction: str | None) -> int:
        if third is None and fraction is None:
            raise ValueError("which could be hours or minutes; write it as h:mm:ss")
        hours, minutes, seconds = (first, second, third) if third else ("0", first, second)
        time_us = ((int(hours) * 60 + int(minutes)) * 60 + int(seconds)) * 1_000_000
        time_us += int((fraction or "").ljust(6, "0")[:6])
        if self._offset_us is None:
            self._offset_us = -time_us
        if self._last_clock_us - time_us > _DAY_US * 23 // 24 and self._last_clock_us < _DAY_US:
            self._offset_us += _DAY_US
        self._last_clock_us = time_us
        return self._offset_us + time_us


def _moment(text: str, order: str) -> datetime | None:
    if ":" not in text:
        return None
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        from dateutil import parser

        either_way = _DAY_AND_MONTH.match(text)
        try:
            with warnings.catch_warnings(action="ignore"):
                moment = parser.parse(text, dayfirst=bool(either_way) and order == "dmy")
        except (ValueError, ArithmeticError):
            return None
        # dateutil swaps the two where the order asked for is impossible.
        first = moment.day if order == "dmy" else moment.month
        if either_way and first != int(re.split("[/.-]", text)[0]):
            return None
    try:
        return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        return None
