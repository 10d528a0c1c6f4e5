"""The `jirei` command. A subcommand's module is imported only when it is chosen, which keeps start-up short."""

import argparse
import contextlib
import gc
import importlib
import io
import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from types import FrameType
from typing import Any, NoReturn

from jirei.pipeline.errors import JobError, describe
from jirei.pipeline.runtime import spawning
from jirei.pipeline.terminal import LogLines, safe

COMMANDS = {
    "compress": "compress a folder of images and video into an archive, or bring the archive up to date",
    "restore": "write an archive's files back into a folder",
    "verify": "decode everything in an archive and check it",
    "runs": "list an archive's runs, and what each one changed",
    "ls": "list an archive's files, now or as an earlier run left them",
    "repair": "repair a damaged archive from its parity data, without needing the source",
    "forget": "destroy earlier versions and free their space; no other command destroys anything",
    "stats": "show what an archive holds and where its bytes go",
    "encode": "compress one file into one .jri bitstream",
    "decode": "turn a .jri bitstream back into its file",
    "bench": "compare size and speed with other lossless codecs",
    "train": "train a prior (the model's starting weights) on your own data, for use with --prior",
    "sense": "sample a clip by compressive sensing (lossy) into a .jrs stream",
    "recover": "recover a clip from a .jrs stream",
}
STATUSES = "exit status: 0 all done; 1 some files failed, the rest done; 2 wrong usage, or could not start or go on"
CLEAN_UP_SECONDS = 15.0
YOUNG_OBJECTS = 20_000  # between collections; at the usual 700, collecting is a tenth of the imports
STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]

log = logging.getLogger("jirei")


class Stopped(KeyboardInterrupt):
    """A signal asked the job to stop. It unwinds like Ctrl-C, so that locks are freed and workers closed."""

    def __init__(self, number: int) -> None:
        self.signal = signal.Signals(number)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        super().error(safe(message))


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print("jirei", version("jirei"))
        parser.exit()


def build_parser(chosen: str | None) -> argparse.ArgumentParser:
    """The parser of all commands, with the arguments of the chosen one."""
    parser = _Parser(prog="jirei", description="Lossless compression of image and video datasets.", epilog=STATUSES)
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        description = f"{summary[0].upper()}{summary[1:]}."
        command = commands.add_parser(name, help=summary, description=description, epilog=STATUSES, allow_abbrev=False)
        if name == chosen:
            module = importlib.import_module(f"jirei.pipeline.cli.commands.{name}")
            module.configure(command)
            command.set_defaults(run=module.run)
            noise = command.add_argument_group("log").add_mutually_exclusive_group()
            noise.add_argument("-q", "--quiet", action="store_true", help="log only warnings and errors")
            noise.add_argument("-v", "--verbose", action="store_true", help="log details, and tracebacks of errors")
    return parser


@contextlib.contextmanager
def _stopping_on_signals() -> Iterator[None]:
    """The first signal unwinds the job. Those soon after are let pass: `timeout` and Slurm send theirs twice."""
    patient_until = 0.0

    def stop(number: int, _: FrameType | None) -> None:
        nonlocal patient_until
        if time.monotonic() >= patient_until:
            patient_until = time.monotonic() + CLEAN_UP_SECONDS
            raise Stopped(number)

    numbers = STOP_SIGNALS if threading.current_thread() is threading.main_thread() else []
    # Under nohup a hang-up is ignored, and must stay so.
    numbers = [number for number in numbers if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN]
    before = {number: signal.signal(number, stop) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextlib.contextmanager
def _logging_to_stderr() -> Iterator[None]:
    """Every library's log records and warnings go through one handler, so that all lines look alike."""
    handler, level = LogLines(), log.level
    logging.root.addHandler(handler)
    logging.captureWarnings(True)
    try:
        yield
    finally:
        logging.captureWarnings(False)
        logging.root.removeHandler(handler)
        log.setLevel(level)


def _run(arguments: Sequence[str]) -> int:
    chosen = next((word for word in arguments if not word.startswith("-")), None)
    args = build_parser(chosen).parse_args(arguments)
    log.setLevel(logging.DEBUG if args.verbose else logging.WARNING if args.quiet else logging.INFO)
    status: int = args.run(args)
    sys.stdout.flush()
    return status


def _report(error: Exception) -> int:
    """Log the error that ended a command, and choose the exit status."""
    if isinstance(error, OSError | MemoryError) or type(error).__module__.startswith("jirei."):
        log.error("%s", describe(error), exc_info=error)
    elif isinstance(error, ModuleNotFoundError):
        log.error("%s: the manual's page of commands lists the extra that installs it", error, exc_info=error)
    else:
        log.error("unexpected %s (--verbose shows where)", describe(error), exc_info=error)
    return error.status if isinstance(error, JobError) else 2


@contextlib.contextmanager
def _own_process() -> Iterator[None]:
    """What makes a command start and end sooner, and would disturb a program that called it."""
    gc.set_threshold(YOUNG_OBJECTS)
    with spawning.forking("jirei.pipeline.cli.worker_template"):
        yield
    gc.freeze()  # spares the collection at exit


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. With no `argv`, the process is the command's own."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # cron's locale may be ASCII
    with _own_process() if argv is None else contextlib.nullcontext(), _logging_to_stderr(), _stopping_on_signals():
        try:
            return _run(sys.argv[1:] if argv is None else argv)
        except KeyboardInterrupt as interrupt:
            number = interrupt.signal if isinstance(interrupt, Stopped) else signal.SIGINT
            log.error("stopped by %s: run the same command again to finish it", number.name)
            return 128 + number
        except BrokenPipeError:  # as in `jirei stats ... | head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
        except Exception as error:
            return _report(error)
