"""The words in which a chip's behaviour is written."""

from ..compat import const
from .kernel import MET, MET_AT_ONCE, SIGNAL_LIMIT, STATE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    # (signal, low, high) for a reading, and (STATE, bits, whether any is set) for the state.
    Term = tuple[int, int, int]
    # A verdict, and the terms that must all hold for it.
    Clause = tuple[int, Sequence[Term]]

CO = const(1)
DO = const(2)
BOTH = const(3)


def above(signal: int, level: int) -> "Term":
    return signal, level + 1, SIGNAL_LIMIT


def below(signal: int, level: int) -> "Term":
    return signal, -SIGNAL_LIMIT, level - 1


def within(signal: int, low: int, high: int) -> "Term":
    return signal, low, high


def equals(signal: int, value: int) -> "Term":
    return signal, value, value


def during(bits: int) -> "Term":
    return STATE, bits, True


def unless(bits: int) -> "Term":
    return STATE, bits, False


def when(*terms: "Term") -> "Clause":
    """All of `terms`, for the rule's delay."""
    return MET, terms


def at_once(*terms: "Term") -> "Clause":
    """All of `terms`, with no delay."""
    return MET_AT_ONCE, terms


class Rule:
    """One bit of the state word, and what sets and clears it.

    Any one clause of `trips` sets it, and any one of `clears` clears it. Without `clears`, it
    clears when `trips` no longer holds. The clauses of `at_start` trip it, with no delay, on the
    first full set of readings. A break shorter than `dip_us` does not restart the trip delay.
    """

    def __init__(
        self,
        bit: int,
        trips: "Sequence[Clause]",
        clears: "Sequence[Clause]" = (),
        delays_us: tuple[int, int] = (0, 0),
        holds: int = 0,
        at_start: "Sequence[Clause]" = (),
        dip_us: int = 0,
    ) -> None:
        self.bit = bit
        self.trips = trips
        self.clears = clears
        self.delays_us = delays_us
        self.holds = holds
        self.at_start = at_start
        self.dip_us = dip_us
