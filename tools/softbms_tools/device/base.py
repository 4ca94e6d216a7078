"""What the commands need of a board, whether real, simulated or on Blinka."""

import random
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager

from softbms.services.events import is_log_file

from ..errors import UserError, note
from ..protocol.answers import AnswerReader, question_line
from ..protocol.status import Status, StatusReader

MOST_BYTES_PER_READ = 4096
_TRIES = 3
_FIRST_STATUS_SHARE = 0.3  # of the patience; longer than the slowest status period


class Device(ABC):
    name: str
    patience_s: float = 10

    @abstractmethod
    def read(self) -> bytes:
        """What the console has said. Waits a moment at most."""

    @abstractmethod
    def send(self, data: bytes) -> None: ...

    @abstractmethod
    def now_s(self) -> float: ...

    @abstractmethod
    def stop(self) -> None:
        """Stop the firmware, which turns everything off, so that files can be reached."""

    @abstractmethod
    def restart(self) -> None: ...

    @abstractmethod
    def file_names(self) -> list[str]: ...

    @abstractmethod
    def read_file(self, name: str) -> bytes | None: ...

    @abstractmethod
    def write_file(self, name: str, content: bytes) -> None:
        """All or nothing, even if the power fails."""

    @abstractmethod
    def close(self) -> None: ...

    @contextmanager
    def stopped(self) -> Iterator[None]:
        self.stop()
        try:
            yield
        finally:
            self.restart()

    def skip_backlog(self) -> None:
        """What was said while nobody read is no longer true."""
        while len(self.read()) >= MOST_BYTES_PER_READ:
            pass

    def statuses(self) -> Iterator[Status]:
        reader, heard_s = StatusReader(), self.now_s()
        while self.now_s() - heard_s < self.patience_s:
            for status in reader.feed(self.read()):
                yield status
                heard_s = self.now_s()
        raise UserError(
            f"{self.name} sends no softbms status. Reset the board, or run `softbms flash` first"
        )

    @property
    def first_status_s(self) -> float:
        """How long to listen before taking the board for one that says nothing."""
        return self.patience_s * _FIRST_STATUS_SHARE

    def is_answering(self) -> bool:
        """Not if it has halted, is at its REPL, has a stuck app, or has firmware of version 1."""
        self.skip_backlog()
        reader, end_s = StatusReader(), self.now_s() + self.first_status_s
        while self.now_s() < end_s:
            for status in reader.feed(self.read())[-1:]:
                return "answers" in status.numbers and status.app != "stuck"
        return False

    def ask(self, question: str) -> list[bytes]:
        """Of firmware that `is_answering`, which goes on protecting."""
        for _ in range(_TRIES):
            reader = AnswerReader(f"{random.getrandbits(24):x}")
            self.send(question_line(reader.tag, question))
            heard_s = self.now_s()
            while not reader.has_ended and self.now_s() - heard_s < self.patience_s:
                heard_s = self.now_s() if reader.feed(self.read()) else heard_s
            if reader.refusal:
                raise UserError(f"{self.name} refuses: {reader.refusal}")
            if reader.is_whole:
                return reader.pieces
        raise UserError(f"{self.name} gives no whole answer; check the cable, and try again")

    def fetch_files(self, names: list[str]) -> dict[str, bytes]:
        """Settings or calibration. One that is not there is empty."""
        if self.is_answering():
            return {name: b"".join(self.ask(f"read {name}")) for name in names}
        with self._stopped_to_read():
            return {name: self.read_file(name) or b"" for name in names}

    def fetch_log(self) -> list[bytes]:
        if self.is_answering():
            return self.ask("events")
        with self._stopped_to_read():
            return [self.read_file(name) or b"" for name in filter(is_log_file, self.file_names())]

    @contextmanager
    def _stopped_to_read(self) -> Iterator[None]:
        note(f"{self.name} does not answer as it runs, so both FETs are off for a few seconds")
        with self.stopped():
            yield
