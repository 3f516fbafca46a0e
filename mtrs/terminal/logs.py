"""Logs on standard error, as plain lines or as one JSON object a line."""

import logging
import re
import sys
from datetime import UTC, datetime
from typing import Any

import orjson

MOST_FAULTS_SHOWN = 100
_OURS = ("mtrs", "streams", "matcher", "routing", "simulation")
_REPEAT_AFTER_S = 10
_BUILT_IN = {*vars(logging.makeLogRecord({})), "message"}
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]")


def printable(text: str) -> str:
    """Users' text cannot start a new line or steer a terminal."""
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)


def name_faults(faults: list[str]) -> int:
    """Of records that were left out. Returns the exit status."""
    log = logging.getLogger("mtrs")
    for fault in faults[:MOST_FAULTS_SHOWN]:
        log.error("%s", fault)
    if len(faults) > MOST_FAULTS_SHOWN:
        log.error("and %d more records that cannot be read", len(faults) - MOST_FAULTS_SHOWN)
    return 1 if faults else 0


def _facts(record: logging.LogRecord) -> dict[str, Any]:
    return {key: value for key, value in vars(record).items() if key not in _BUILT_IN and record.name.startswith(_OURS)}


class _Text(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        level = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        facts = "".join(f" {key}={value}" for key, value in _facts(record).items())
        trace = f"\n{self.formatException(record.exc_info)}" if record.exc_info else ""
        return printable(f"{level}{record.getMessage()}{facts}") + trace


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        line = {"time": time, "level": record.levelname.lower(), "logger": record.name, "message": record.getMessage()}
        trace = {"traceback": self.formatException(record.exc_info)} if record.exc_info else {}
        return orjson.dumps(line | _facts(record) | trace, default=str).decode()


class _Unrepeated(logging.Filter):
    """While a broker is away, Kafka's clients say so many times a second."""

    def __init__(self) -> None:
        super().__init__()
        self._last: dict[tuple[str, int], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        place = record.pathname, record.lineno
        if record.name.startswith("aiokafka") and abs(record.created - self._last.get(place, 0)) < _REPEAT_AFTER_S:
            return False
        self._last[place] = record.created
        return True


class _ToStandardError(logging.StreamHandler):
    """Looks it up for each line: a progress bar stands in for it, to keep lines above itself."""

    def emit(self, record: logging.LogRecord) -> None:
        self.stream = sys.stderr
        super().emit(record)


def set_up(level: str, style: str) -> None:
    handler = _ToStandardError()
    handler.setFormatter(_Json() if style == "json" else _Text())
    handler.addFilter(_Unrepeated())
    # Libraries never log below warnings: there they print whole records and URLs, and so riders' locations.
    logging.basicConfig(level=max(logging.WARNING, getattr(logging, level.upper())), handlers=[handler], force=True)
    logging.captureWarnings(True)
    logging.getLogger("aiokafka").setLevel(logging.WARNING if style == "json" else logging.CRITICAL)
    for name in _OURS:
        logging.getLogger(name).setLevel(level.upper())
