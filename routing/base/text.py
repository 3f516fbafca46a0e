"""Text and tables as people save them: any common encoding, separator, letter case and line ending."""

import codecs
import csv
import io
import itertools
import logging
import re
import unicodedata
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import Path
from typing import IO, NamedTuple

from routing.base.errors import InputError

log = logging.getLogger(__name__)

SEPARATORS = ",;\t|"
HEADER_WITHIN_LINES = 30
MAX_LINES_IN_A_ROW = 50
MAX_LINE_CHARS = 1 << 20
MAX_FILE_BYTES = 1 << 30

_DITTOS = frozenset('"〃“”')  # each stands for the cell above
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def open_text(opener: Callable[[], IO[bytes]], name: str, legacy: str | None = None) -> io.TextIOWrapper:
    """Open as the file's byte-order mark says, else as UTF-8, else in the code page `legacy`."""
    with opener() as stream:
        encoding = _unicode_encoding(stream, name)
    if encoding is None:
        encoding = legacy or "cp1252"
        if legacy is None:
            log.warning("%s is not UTF-8; read as Windows-1252 (pass --encoding for another code page)", name)
    return io.TextIOWrapper(opener(), encoding=encoding, errors="replace")


def _unicode_encoding(stream: IO[bytes], name: str) -> str | None:
    block = stream.read(1 << 20)
    for mark, encoding in _MARKS:
        if block.startswith(mark):
            return encoding
    if block.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(f"{name}: this is a workbook or an archive, not text; save it as CSV or unpack it")
    head = block[:200]
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    # A few bad bytes among good UTF-8 are damage; as many bad as good is another code page.
    decoder = codecs.getincrementaldecoder("utf-8")("replace")
    good = bad = 0
    while block:
        if not (text := decoder.decode(block)).isascii():
            bad += (broken := text.count("\ufffd"))
            good += len(text) - len(text.encode("ascii", "ignore")) - broken
        block = stream.read(1 << 20)
    return None if bad > good else "utf-8-sig"


def read_text(source: Path | IO[bytes], name: str, legacy: str | None = None) -> str:
    """The whole of a file or stream, with line feeds for line endings."""
    too_large, data = InputError(f"{name}: larger than the limit of {MAX_FILE_BYTES >> 30} GiB"), io.BytesIO()
    try:
        if isinstance(source, Path) and source.stat().st_size > MAX_FILE_BYTES:
            raise too_large
        with source.open("rb") if isinstance(source, Path) else source as stream:
            while block := stream.read(1 << 20):  # asking for it all would set that much memory aside
                if data.tell() + len(block) > MAX_FILE_BYTES:
                    raise too_large
                data.write(block)
    except OSError as error:
        raise InputError(f"{name}: {error.strerror}") from None
    return open_text(lambda: io.BytesIO(data.getvalue()), name, legacy).read().lstrip("\ufeff").rstrip("\x1a")


def column_name(text: str) -> str:
    """`Origin Lat`, `originLat` and `origin.lat` are all `origin_lat`."""
    text = unicodedata.normalize("NFKC", text)
    return re.sub(r"[\W_]+", "_", re.sub(r"(?<=[a-z])(?=[A-Z][a-z]|I[Dd]|S$)", "_", text)).strip("_").lower()


class Row(NamedTuple):
    line: int
    cells: list[str]  # trimmed, one for each column
    error: str | None = None


class Table:
    """Rows under the header, which is the early line that names the most `known` columns and `others`."""

    def __init__(self, stream: IO[str], name: str, known: Collection[str], others: Collection[str] = ()) -> None:
        self.name = name
        self._lines = self._numbered(stream)
        head = list(itertools.islice((x for x in self._lines if x[1].strip()), HEADER_WITHIN_LINES))
        self.columns: list[str] = []
        self._separator, header_at, most = ",", len(head), 0
        for at, (_, line) in enumerate(head):
            for separator in SEPARATORS:
                columns = [column_name(cell) for cell in _split_loosely(line, separator)]
                if (hits := sum(each in known or each in others for each in set(columns))) > most:
                    self.columns, self._separator, header_at, most = columns, separator, at, hits
        if head and not most:
            raise InputError(
                f"{name}:{head[0][0]}: {_no_header(head[0][1])}; expected columns such as {', '.join(known)}"
            )
        for column in known:
            if self.columns.count(column) > 1:
                raise InputError(f"{name}:{head[header_at][0]}: the column {column} appears twice")
        self._header = head[header_at][1].strip() if head else ""
        self._ahead = deque(head[header_at + 1 :])

    def _numbered(self, stream: IO[str]) -> Iterator[tuple[int, str]]:
        for number, line in enumerate(iter(lambda: stream.readline(MAX_LINE_CHARS), ""), 1):
            if len(line) == MAX_LINE_CHARS:
                raise InputError(f"{self.name}:{number}: the line is longer than {MAX_LINE_CHARS} characters")
            yield number, line

    def _next_line(self) -> tuple[int, str] | None:
        return self._ahead.popleft() if self._ahead else next(self._lines, None)

    def __iter__(self) -> Iterator[Row]:
        width, above = len(self.columns), list[str]()
        while numbered := self._next_line():
            number, line = numbered
            cells = self._split(line)
            cells = cells and [cell.strip() for cell in cells]
            if cells is not None and (not any(cells) or line.strip("\ufeff\x1a \t\n") in (self._header, "")):
                continue
            if cells is None:
                row = Row(number, [], "a quotation mark is never closed")
            elif any(cells[width:]):
                row = Row(number, [], f"{len(cells)} values under {width} columns; is a separator unquoted?")
            else:
                row = Row(number, cells if len(cells) == width else (cells + [""] * width)[:width])
            if not _DITTOS.isdisjoint(row.cells):
                cells = [was if cell in _DITTOS else cell for cell, was in zip(row.cells, above, strict=False)]
                row = Row(number, cells, None if above else "a ditto mark has no row above it that could be read")
            above = row.cells
            yield row

    def _split(self, line: str) -> list[str] | None:
        """A quotation mark alone in its cell is a ditto mark, unless it opens a text that runs on to the next line."""
        cells, width = line.split(self._separator), len(self.columns)
        if '"' not in line:
            return cells
        if len(cells) > width or not all(cell.strip() == '"' for cell in cells if '"' in cell):
            return self._split_quoted(line)
        if line.count('"') % 2 == 0:  # in a short row, two of them may hold a separator between them
            return cells if len(cells) == width else self._split_quoted(line)
        self._ahead.extendleft([then] if (then := self._next_line()) else [])
        is_row = not (then and then[1].strip()) or then[1].count(self._separator) >= max(len(cells) - 1, 2)
        return cells if is_row else self._split_quoted(line)

    def _is_whole_row(self, line: str) -> bool:
        return line.count(self._separator) == len(self.columns) - 1 > 1

    def _split_quoted(self, line: str) -> list[str] | None:
        """Split a row whose quoted cell may run over lines. An unclosed quote spoils its own line only."""
        borrowed: list[tuple[int, str]] = []

        def lines() -> Iterable[str]:
            yield line
            while len(borrowed) < MAX_LINES_IN_A_ROW and (more := self._next_line()):
                borrowed.append(more)
                if self._is_whole_row(line) and self._is_whole_row(more[1]):
                    return  # two stray marks would swallow the rows between them
                yield more[1]

        try:
            return next(csv.reader(lines(), delimiter=self._separator, skipinitialspace=True, strict=True))
        except csv.Error:
            self._ahead.extendleft(reversed(borrowed))
            return None if borrowed or line.count('"') % 2 else _split_loosely(line, self._separator)


def _no_header(line: str) -> str:
    """A line with digits may be a row of people's data, and is not repeated."""
    headings = max((_split_loosely(line.strip(), each) for each in SEPARATORS), key=len)
    if len(headings) < 2 or any(map(str.isdigit, line)):
        return "no header line"
    return f"none of its headings is known: {', '.join(repr(each[:40]) for each in headings[:20])}"


def _split_loosely(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]
