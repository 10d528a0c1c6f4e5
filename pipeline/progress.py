"""Shows a job's events: a bar on a terminal, and plain log lines anywhere else."""

import contextlib
import logging
import sys
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, field

from jirei.pipeline.events import Advanced, Event, FileFailed, Found, Listener, Skipped
from jirei.pipeline.terminal import duration, is_terminal

FIRST_LINE_SECONDS = 5.0
LONGEST_SILENCE_SECONDS = 60.0

log = logging.getLogger("jirei")


@dataclass
class Tally:
    """The sum of the events so far."""

    noun: str = "file"  # what the events' `files` count
    found_files: int = 0
    found_bytes: int = 0
    all_found: bool = False
    settled_files: int = 0  # done, skipped or failed
    settled_bytes: int = 0
    worked_files: int = 0  # those of the settled that took this run's time
    worked_bytes: int = 0
    stored_bytes: int = 0
    failures: int = 0
    started: float = field(default_factory=time.monotonic)

    def add(self, event: Event) -> None:
        if isinstance(event, Found):
            self.found_files += event.files
            self.found_bytes += event.source_bytes
            self.all_found |= event.final
            return
        self.settled_bytes += event.source_bytes
        match event:
            case Advanced():
                self.settled_files += event.files
                self.worked_files += event.files
                self.worked_bytes += event.source_bytes
                self.stored_bytes += event.stored_bytes
            case Skipped():
                self.settled_files += event.files
            case FileFailed():
                self.settled_files += 1
                self.failures += 1

    @property
    def fraction(self) -> float:
        if self.found_bytes:
            return min(self.settled_bytes / self.found_bytes, 1.0)
        return min(self.settled_files / self.found_files, 1.0) if self.found_files else 0.0

    def summary(self, now: float, finished: bool = False) -> str:
        """Files, speed, time left and ratio. A `+` marks what may still grow, because files are still being found."""
        seconds = max(now - self.started, 1e-3)
        more = "" if self.all_found or finished else "+"
        parts = [f"{self.settled_files:,}/{max(self.found_files, self.settled_files):,}{more} {self.noun}s"]
        if self.failures:
            parts.append(f"{self.failures:,} failed")
        if self.worked_bytes:
            speed = self.worked_bytes / seconds
            parts.append(f"{speed / 1e6:.{2 if speed >= 1e5 else 3}f} MB/s")
            if not finished:
                parts.append(f"{duration(max(self.found_bytes - self.settled_bytes, 0) / speed)}{more} left")
        elif self.worked_files and not finished:
            left = max(self.found_files - self.settled_files, 0)
            parts.append(f"{duration(left * seconds / self.worked_files)}{more} left")
        if finished:
            parts.append(f"took {duration(seconds)}")
        if self.stored_bytes:
            parts.append(f"ratio {self.worked_bytes / self.stored_bytes:.2f}")
        return ", ".join(parts)


@contextlib.contextmanager
def _bar(title: str, tally: Tally) -> Iterator[None]:
    from rich.console import Console
    from rich.live import Live
    from rich.progress_bar import ProgressBar
    from rich.table import Table
    from rich.text import Text

    console = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=False)

    def draw() -> Table:
        summary = tally.summary(time.monotonic())
        width = max(min(console.width - len(title) - len(summary) - 2, 40), 4)
        row = Table.grid(padding=(0, 1))
        row.add_row(Text(title), ProgressBar(1.0, tally.fraction, width), Text(summary, no_wrap=True))
        return row

    # Results that are piped elsewhere must not be drawn on the terminal instead.
    with Live(console=console, get_renderable=draw, transient=True, redirect_stdout=is_terminal(sys.stdout)):
        yield


@contextlib.contextmanager
def _lines(title: str, tally: Tally) -> Iterator[None]:
    over = threading.Event()

    def write() -> None:
        pause = FIRST_LINE_SECONDS
        while not over.wait(pause):
            log.info("%s: %s", title, tally.summary(time.monotonic()))
            pause = min(2 * pause, LONGEST_SILENCE_SECONDS)

    writer = threading.Thread(target=write, name="jirei-progress", daemon=True)
    writer.start()
    try:
        yield
    finally:
        over.set()
        writer.join()


@contextlib.contextmanager
def show_progress(title: str, noun: str = "file") -> Iterator[Listener]:
    """A listener that shows progress on standard error and logs each failed file by name."""
    tally = Tally(noun)

    def listen(event: Event) -> None:
        tally.add(event)
        if isinstance(event, FileFailed):
            log.error("%s: %s", event.name, event.cause)

    display = _bar if is_terminal(sys.stderr) and log.isEnabledFor(logging.INFO) else _lines
    try:
        with display(title, tally):
            yield listen
    finally:
        if tally.found_files or tally.settled_files:
            log.info("%s: %s", title, tally.summary(time.monotonic(), finished=True))
