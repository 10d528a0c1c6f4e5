"""Text for terminals and log files."""

import logging
import os
import sys
import time
import unicodedata
from typing import TextIO

UNPRINTABLE = {"Cc", "Cf", "Cs", "Zl", "Zp"}  # controls, direction overrides, stray surrogates, line separators
JOINERS = "\u200c\u200d"  # part of ordinary spelling in Persian, in Indic scripts and in emoji


def _visible(character: str) -> str:
    if character in JOINERS or unicodedata.category(character) not in UNPRINTABLE:
        return character
    if "\udc80" <= character <= "\udcff":  # how Python holds a byte of a name that is not UTF-8
        return f"\\x{ord(character) - 0xDC00:02x}"
    return character.encode("unicode_escape").decode()


def safe(text: object) -> str:
    """A name or a message as one line, with whatever a terminal would obey spelled out as an escape."""
    line = str(text)
    return line if line.isprintable() else "".join(map(_visible, line))


def size(count: float) -> str:
    """A number of bytes in decimal units: `1.50 MB`."""
    if count < 1000:
        return f"{count:.0f} B"
    for unit in ("kB", "MB", "GB", "TB", "PB"):  # noqa: B007
        count /= 1000
        if count < 999.5:
            break
    return f"{count:.{2 if count < 9.995 else 1 if count < 99.95 else 0}f} {unit}"


def duration(seconds: float) -> str:
    """A time as hours, minutes and seconds: `0:01:05`."""
    minutes, second = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{second:02}"


def counted(count: int, noun: str) -> str:
    """`1 file`, `1,200 files`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def is_terminal(stream: TextIO | None) -> bool:
    """Whether the stream can show a progress bar."""
    return stream is not None and stream.isatty() and os.environ.get("TERM") not in ("dumb", "unknown")


class LogLines(logging.Handler):
    """Writes each record to standard error as one safe line, with the time in front unless a person is watching."""

    def __init__(self) -> None:
        super().__init__()
        self._stamped = not is_terminal(sys.stderr)

    def emit(self, record: logging.LogRecord) -> None:
        stamp = time.strftime("%Y-%m-%dT%H:%M:%S%z ", time.localtime(record.created)) if self._stamped else ""
        level = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        lines = [f"{level}{safe(record.getMessage())}"]
        if record.exc_info and logging.getLogger("jirei").isEnabledFor(logging.DEBUG):
            lines += map(safe, logging.Formatter().formatException(record.exc_info).splitlines())
        try:
            # Looked up each time, because the progress bar stands in for standard error while it is drawn.
            sys.stderr.write("".join(f"{stamp}{line}\n" for line in lines))
            sys.stderr.flush()
        except (OSError, ValueError, AttributeError):
            pass  # a log on a full disk or a closed pipe must not end the job
