"""All that passes between protection and the rest: snapshots, a queue of changes, and requests."""

from array import array

from ..compat import const, micropython, ptr32
from ..core.faults import CO_ON, DO_ON, SLEEP
from ..core.kernel import FIRST_CELL_MV, NO_READING, UNKNOWN

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..interfaces import Tick, Words

# From the core, again so that viper can fold them.
_WRAP_MASK = const(0x3FFFFFFF)
_ALL_FAULTS = const(0x3F83FFFF)

FETS = {"co": CO_ON, "do": DO_ON}

_MISSED_AFTER_US = const(2000)
_MOST_TIMELESS_TICKS = const(4)
NEGLECTED_AFTER_S = const(5)
_QUEUE_ENTRIES = const(16)
_COUNT_MASK = const(0xFFFF)

# The link's words. A snapshot has these, and the readings ...
_STATE = const(0)
_FETS = const(1)  # CO_ON and DO_ON, as they are driven
_SECONDS = const(2)
_MICROSECONDS = const(3)
_MISSED_TICKS = const(4)
_FAULTS_BEFORE = const(5)
_LOST_BEFORE = const(6)  # changes that the queue had no room for
_SNAPSHOT_WORDS = const(7)
# ... and the rest are the link's own.
_LAST_TICK_US = const(7)
_GAP_IS_EXCUSED = const(8)
_SERVED_S = const(9)
_HELD = const(10)
_HELD_AS_SEEN = const(11)
_ENTRY_WORDS = const(12)
_QUEUED = const(13)
_TAKEN = const(14)
_TIMELESS_TICKS = const(15)
_FIRST_ENTRY = const(16)

# What `count_time` has for the tick.
NEW_SECOND = const(1)
NEW_REQUEST = const(2)  # a hold has changed, or a pause has ended
NEGLECT = const(4)  # once a second, while the services get no turn
CLOCK_STOPPED = const(8)


class Snapshot:
    def __init__(self, words: "Words", readings: "Words") -> None:
        self._words, self.readings = words, readings

    @property
    def state(self) -> int:
        return self._words[_STATE]

    @property
    def faults(self) -> int:
        return self._words[_STATE] & _ALL_FAULTS

    @property
    def fets(self) -> int:
        return self._words[_FETS]

    @property
    def co(self) -> bool:
        return self._words[_FETS] & CO_ON != 0

    @property
    def do(self) -> bool:
        return self._words[_FETS] & DO_ON != 0

    @property
    def uptime_ms(self) -> int:
        return self._words[_SECONDS] * 1000 + self._words[_MICROSECONDS] // 1000

    @property
    def missed_ticks(self) -> int:
        return self._words[_MISSED_TICKS]

    @property
    def cell_mv(self) -> list[int]:
        """Beside a loose tap a cell reads below zero, and with no reading far below. Both are 0."""
        cell_mv = list(self.readings[FIRST_CELL_MV:])
        return cell_mv if min(cell_mv) >= 0 else [max(mv, 0) for mv in cell_mv]

    @property
    def faults_before(self) -> int:
        return self._words[_FAULTS_BEFORE]

    @property
    def lost_before(self) -> int:
        return self._words[_LOST_BEFORE]


class Link:
    # Protection puts its own in place of these.
    pause: "Callable[[bool], bool]"
    resume: "Callable[[], None]"

    def __init__(self, readings: "Words", now_us: int) -> None:
        entry_words = _SNAPSHOT_WORDS + len(readings)
        self.readings = readings
        self.words = words = array("i", bytes(4 * (_FIRST_ENTRY + _QUEUE_ENTRIES * entry_words)))
        words[_STATE], words[_LAST_TICK_US], words[_ENTRY_WORDS] = NO_READING, now_us, entry_words
        self.shunt_zero_uv = self._told_faults = 0
        self.failure: BaseException | None = None  # what ended the ticks for good
        self.rest_mv = UNKNOWN  # the lowest cell, before either FET was first on
        self.on_neglect: Tick = lambda _: None  # once a second, while nothing calls `check_in`

    def snapshot(self) -> Snapshot:
        words = self.words
        while True:
            tick_us = words[_LAST_TICK_US]
            copies = words[:_SNAPSHOT_WORDS], self.readings[:]
            if tick_us == words[_LAST_TICK_US]:
                return Snapshot(*copies)

    def next_change(self) -> Snapshot | None:
        """The oldest change of the faults that has not been taken yet."""
        words = self.words
        while self.has_changes:
            start = _FIRST_ENTRY + words[_TAKEN] % _QUEUE_ENTRIES * words[_ENTRY_WORDS]
            middle, end = start + _SNAPSHOT_WORDS, start + words[_ENTRY_WORDS]
            change = Snapshot(words[start:middle], words[middle:end])
            words[_TAKEN] = words[_TAKEN] + 1 & _COUNT_MASK
            # A cell monitor has no reading for a moment after each nap, which is no news.
            told = self._told_faults
            is_nap = told & SLEEP and change.faults in (told, told | NO_READING)
            if not is_nap or change.lost_before:
                self._told_faults = change.faults
                return change
        return None

    @property
    def held(self) -> int:
        """A request: CO_ON and DO_ON, for the FETs that must stay off."""
        return self.words[_HELD]

    @held.setter
    def held(self, fets: int) -> None:
        self.words[_HELD] = fets

    @property
    def held_names(self) -> tuple[str, ...]:
        return tuple(name for name in sorted(FETS) if self.held & FETS[name])

    @property
    def has_request(self) -> bool:
        """Whether the next tick has a change of holds, or the end of a pause, to act on."""
        return bool(self.words[_GAP_IS_EXCUSED] or self.held != self.words[_HELD_AS_SEEN])

    @property
    def has_changes(self) -> bool:
        return self.words[_TAKEN] != self.words[_QUEUED]

    @property
    def state(self) -> int:
        return self.words[_STATE]

    @property
    def fets(self) -> int:
        return self.words[_FETS]

    @property
    def uptime_s(self) -> int:
        return self.words[_SECONDS]

    @property
    def uptime_ms(self) -> int:
        while True:
            seconds, microseconds = self.words[_SECONDS], self.words[_MICROSECONDS]
            if seconds == self.words[_SECONDS]:
                return seconds * 1000 + microseconds // 1000

    @property
    def ms_into_second(self) -> int:
        """Needs no heap, as `uptime_ms` does after 12 days."""
        return self.words[_MICROSECONDS] // 1000

    def check_in(self) -> None:
        self.words[_SERVED_S] = self.words[_SECONDS]

    def excuse_gap(self) -> None:
        """The time until the next tick is meant, and is no missed tick."""
        self.words[_GAP_IS_EXCUSED] = 1

    def do_paused(self, work: "Callable[[], object]", only_if_do_is_off: bool = False) -> bool:
        """Do something that stalls the CPU, with both FETs off. Returns whether it was done."""
        must_resume = self.pause(only_if_do_is_off)
        if self.fets:
            return False
        try:
            work()
        finally:
            if must_resume:
                self.resume()
        return True


@micropython.viper
def count_time(words: ptr32, now_us: int) -> int:
    """Returns the news, which is mostly none."""
    news = 0
    if words[_GAP_IS_EXCUSED] or words[_HELD] != words[_HELD_AS_SEEN]:
        words[_HELD_AS_SEEN] = words[_HELD]
        news = NEW_REQUEST
    elapsed_us = (now_us - words[_LAST_TICK_US]) & _WRAP_MASK
    words[_LAST_TICK_US] = now_us & _WRAP_MASK
    if elapsed_us >= _MISSED_AFTER_US and words[_GAP_IS_EXCUSED] == 0:
        words[_MISSED_TICKS] = words[_MISSED_TICKS] + 1 & _WRAP_MASK
    words[_TIMELESS_TICKS] = 0 if elapsed_us else words[_TIMELESS_TICKS] + 1
    if words[_TIMELESS_TICKS] > _MOST_TIMELESS_TICKS:
        news |= CLOCK_STOPPED
    elapsed_us += words[_MICROSECONDS]
    while elapsed_us >= 1_000_000:
        elapsed_us -= 1_000_000
        words[_SECONDS] = words[_SECONDS] + 1
        news |= NEW_SECOND
        if words[_SECONDS] - words[_SERVED_S] > NEGLECTED_AFTER_S and words[_GAP_IS_EXCUSED] == 0:
            news |= NEGLECT
    words[_MICROSECONDS] = elapsed_us
    words[_GAP_IS_EXCUSED] = 0
    return news


@micropython.viper
def publish(words: ptr32, readings: ptr32, state: int, fets: int) -> int:
    """Queue the change if it is one of faults. A full queue keeps its oldest, and the latest."""
    before = words[_STATE] & _ALL_FAULTS
    words[_STATE] = state
    words[_FETS] = fets
    if state & _ALL_FAULTS == before:
        return 0
    queued = words[_QUEUED]
    is_full = (queued - words[_TAKEN]) & _COUNT_MASK == _QUEUE_ENTRIES
    if is_full:
        queued -= 1
    entry = _FIRST_ENTRY + (queued & _QUEUE_ENTRIES - 1) * words[_ENTRY_WORDS]
    words[_FAULTS_BEFORE] = before
    words[_LOST_BEFORE] = words[entry + _LOST_BEFORE] + 1 & _WRAP_MASK if is_full else 0
    for index in range(_SNAPSHOT_WORDS):
        words[entry + index] = words[index]
    entry += _SNAPSHOT_WORDS
    for index in range(words[_ENTRY_WORDS] - _SNAPSHOT_WORDS):
        words[entry + index] = readings[index]
    words[_QUEUED] = queued + 1 & _COUNT_MASK
    return 0
