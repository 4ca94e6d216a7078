"""Splits a log into a header and rows, whatever its delimiter and whatever stands above it."""

import csv
import itertools
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NoReturn, TextIO

from ..errors import UserError
from .headers import is_unit

MAX_FILE_BYTES = 1 << 36
MAX_LINE_CHARACTERS = 1 << 16
MAX_COLUMNS = 1024
_HEADER_WITHIN_LINES = 200
_PREVIEW_ROWS = 500

Record = tuple[int, list[str]]  # a line number and its fields


class Sheet:
    def __init__(self, path: Path, file: TextIO, score: Callable[[list[str]], int]) -> None:
        """`score` says how much a row looks like the header, from 0 up."""
        self.path = path
        self._file = file
        self.ends_in_newline = True
        lines = self._lines()
        top = list(itertools.islice(lines, _HEADER_WITHIN_LINES))
        if not any(line.strip() for line in top):
            raise UserError(f"{path} is empty")

        candidates = (
            (score(self._split(line, delimiter)), -number, delimiter)
            for number, line in enumerate(top, 1)
            for delimiter in ",;\t| "
            if delimiter in line.strip()
            and (delimiter != " " or not any(mark in line for mark in ",;\t|"))
        )
        best, number, self.delimiter = max(candidates, default=(0, 0, ","))
        if not best:
            first = next(line for line in top if line.strip()).strip()
            raise UserError(
                f"{path}: found no header with a time and a cell voltage in it; the file starts "
                f"{first[:80]!r}. Name the columns time_s, cell1_v, ..., or use "
                '--column "time_s=HEADER" --column "cell1_v=HEADER"'
            )
        self.header_line = -number
        self._header_fields = self._split(top[self.header_line - 1], self.delimiter)
        if len(self._header_fields) > MAX_COLUMNS:
            self.fail(self.header_line, f"more than the limit of {MAX_COLUMNS} columns")
        self.header = [field.strip() for field in self._header_fields]

        self._rest = self._records(itertools.chain(top[self.header_line :], lines))
        self.preview = list(itertools.islice(self._rest, _PREVIEW_ROWS))
        if self.preview and sum(map(is_unit, self.preview[0][1])) >= 2:
            for index, unit in enumerate(self.preview.pop(0)[1][: len(self.header)]):
                self.header[index] += f" ({unit.strip()})" if unit.strip() else ""
        if not self.preview:
            self.fail(self.header_line, "there are no rows below the header")

    def fail(self, line: int, message: str) -> NoReturn:
        raise UserError(f"{self.path}, line {line}: {message}")

    def __iter__(self) -> Iterator[Record]:
        return itertools.chain(self.preview, self._rest)

    def samples(self, index: int) -> list[str]:
        """A column's first values, without the blanks."""
        values = (fields[index].strip() for _, fields in self.preview if index < len(fields))
        return [value for value in values if value]

    @staticmethod
    def _split(line: str, delimiter: str) -> list[str]:
        return next(csv.reader([line.lstrip("# ")], delimiter=delimiter, skipinitialspace=True), [])

    def _lines(self) -> Iterator[str]:
        for number in itertools.count(1):
            line = self._file.readline(MAX_LINE_CHARACTERS + 1)
            if not line:
                return
            if line[-1] != "\n":
                if len(line) > MAX_LINE_CHARACTERS:
                    self.fail(number, f"longer than the limit of {MAX_LINE_CHARACTERS} characters")
                self.ends_in_newline = False
            yield line

    def _records(self, lines: Iterator[str]) -> Iterator[Record]:
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        previous_line = self.header_line
        try:
            for fields in reader:
                line, previous_line = previous_line + 1, self.header_line + reader.line_num
                if previous_line > line and "".join(fields).count(self.delimiter) > len(
                    self.header
                ):
                    self.fail(line, "a quotation mark here is not closed, and hides later rows")
                if not fields or fields == self._header_fields:
                    continue
                # A comment, unlike a spreadsheet's #DIV/0! or #N/A.
                if fields[0].startswith("#") and not re.match(r"#[A-Z]+[/!?]", fields[0]):
                    continue
                if fields[0] > " " or "".join(fields).strip("\x1a\x00 \t\xa0"):
                    yield line, fields
        except csv.Error as error:
            self.fail(previous_line + 1, f"not valid CSV ({error}); is a quotation mark open?")
