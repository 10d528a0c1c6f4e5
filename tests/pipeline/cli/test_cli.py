"""Exit statuses, errors, signals, and what reaches a terminal or a log."""

import contextlib
import logging
import os
import pty
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from jirei.pipeline import cli, progress
from jirei.pipeline.cli.commands import decode
from jirei.pipeline.errors import FileError, JobError
from jirei.pipeline.events import Advanced, FileFailed, Found, Skipped
from jirei.pipeline.terminal import safe, size

STAMP = r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d[+-]\d{4} "


def run_as_command(monkeypatch, action, *flags):
    monkeypatch.setattr(decode, "run", lambda _: action())
    return cli.main(["decode", "in", "out", *flags])


@pytest.mark.parametrize("command", cli.COMMANDS)
def test_every_command_has_help_and_refuses_unknown_flags(command, capsys):
    for flag, status in (("--help", 0), ("--no-such-flag", 2)):
        with pytest.raises(SystemExit) as stop:
            cli.main([command, flag])
        assert stop.value.code == status
        assert "usage: jirei" in "".join(capsys.readouterr())


@pytest.mark.parametrize("command", cli.COMMANDS)
def test_the_manual_has_every_flag(command, capsys):
    with pytest.raises(SystemExit):
        cli.main([command, "--help"])
    flags = set(re.findall(r"^  (?:-\w, )?(--[\w-]+)", capsys.readouterr().out, re.MULTILINE)) - {"--help"}
    manual = (Path(__file__).parents[3] / "docs" / "reference" / "commands.md").read_text()
    assert flags - set(re.findall(r"--[\w-]+", manual)) == set()


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (JobError("no way"), 2, "error: no way"),
        (FileError("a\x1b[2J\n.png: bad"), 1, r"error: a\x1b[2J\n.png: bad"),
        (PermissionError(13, "Permission denied", "a"), 2, "error: a: Permission denied"),
        (KeyError(3), 2, "error: unexpected KeyError: 3 (--verbose shows where)"),
    ],
)
def test_an_error_is_one_stamped_line(monkeypatch, capsys, error, status, message):
    def fail():
        raise error

    assert run_as_command(monkeypatch, fail) == status
    assert re.fullmatch(STAMP + re.escape(message) + "\n", capsys.readouterr().err)
    assert run_as_command(monkeypatch, fail, "--verbose") == status
    assert "Traceback" in capsys.readouterr().err


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_unwinds_the_command_and_a_second_lets_it_clean_up(monkeypatch, capsys, number):
    cleaned, before = [], signal.getsignal(number)

    def work():
        try:
            signal.raise_signal(number)
        finally:
            signal.raise_signal(number)
            cleaned.append(True)

    assert run_as_command(monkeypatch, work) == 128 + number
    assert f"stopped by {number.name}" in capsys.readouterr().err
    assert (cleaned, signal.getsignal(number)) == ([True], before)


def test_names_are_shown_as_text():
    assert safe("猫 [red]é.png") == "猫 [red]é.png"
    assert safe("a\x1b]0;x\x07\r\u202e\x9b" + os.fsdecode(b"\xff")) == r"a\x1b]0;x\x07\r\u202e\x9b\xff"
    assert [size(count) for count in (999, 1000, 99_960, 999_600)] == ["999 B", "1.00 kB", "100 kB", "1.00 MB"]


def test_skipped_work_counts_for_neither_speed_nor_ratio():
    tally = progress.Tally(started=0)
    for event in Found(10, 100_000_000), Skipped(4, 40_000_000), Advanced(2, 20_000_000, 8_000_000):
        tally.add(event)
    assert tally.summary(10) == "6/10+ files, 2.00 MB/s, 0:00:20+ left, ratio 2.50"
    tally.add(Found(final=True))
    tally.add(FileFailed("a", "bad", 10_000_000))
    assert tally.summary(10) == "7/10 files, 1 failed, 2.00 MB/s, 0:00:15 left, ratio 2.50"


SHOW = """
import sys, time
from jirei.pipeline import cli, progress
from jirei.pipeline.cli.commands import decode
from jirei.pipeline.events import *

def run(args):
    with progress.show_progress("work") as listen:
        for event in Found(4, 4000, final=True), Advanced(1, 1000, 250), FileFailed("[bold]a\\x1b[2J:cat:", "bad"):
            listen(event)
        time.sleep(0.6)
        print("result")
    return 1

decode.run, progress.FIRST_LINE_SECONDS = run, 0.05
sys.exit(cli.main(["decode", "a", "b"]))
"""


def test_without_a_terminal_the_log_is_plain_stamped_lines():
    done = subprocess.run([sys.executable, "-c", SHOW], capture_output=True, env=os.environ | {"FORCE_COLOR": "1"})
    lines = done.stderr.decode().split("\n")[:-1]
    assert (done.returncode, done.stdout) == (1, b"result\n")
    assert all(re.match(STAMP, line) and line.isprintable() for line in lines)
    assert any("2/4 files, 1 failed" in line and "left, ratio 4.00" in line for line in lines)
    assert "took" in lines[-1]


def test_a_terminal_gets_a_bar():
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100", "PYTHONUTF8": "1"}
    with subprocess.Popen([sys.executable, "-c", SHOW], stdout=subprocess.PIPE, stderr=theirs, env=environment) as job:
        os.close(theirs)
        screen = b""
        with contextlib.suppress(OSError):
            while piece := os.read(ours, 4096):
                screen += piece
        assert job.stdout.read() == b"result\n"
    os.close(ours)
    assert re.search(r"━.*2/4 files, 1 failed, .* MB/s, .* left, ratio 4.00", screen.decode())
    assert r"error: [bold]a\x1b[2J:cat:: bad" in screen.decode()


def test_quiet_keeps_only_warnings(monkeypatch, capsys):
    log = logging.getLogger("jirei")
    assert run_as_command(monkeypatch, lambda: log.info("chat") or log.warning("mind") or 0, "-q") == 0
    assert re.fullmatch(STAMP + "warning: mind\n", capsys.readouterr().err)
