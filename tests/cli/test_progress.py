import sys

import pytest

from cmm.base.errors import log
from cmm.base.progress import report
from cmm.cli import messages, progress


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(progress, "monotonic", lambda: now[0])
    return now


def work(clock, seconds):
    for second in range(seconds + 1):
        report("sketching", second / seconds)
        clock[0] += 1


def test_a_short_job_logs_no_progress(clock, capsys):
    with messages.shown():
        work(clock, 9)
    assert capsys.readouterr() == ("", "")


def test_a_long_job_logs_rare_plain_lines(clock, capsys):
    with messages.shown():
        work(clock, 3600)
    lines = capsys.readouterr().err.splitlines()
    assert lines[0] == "note: sketching, 0% done, about 60 min left."
    assert lines[-1] == "note: sketching, 84% done, about 9.5 min left."
    assert len(lines) == 10


def test_quiet_keeps_only_warnings(clock, capsys):
    with messages.shown():
        messages.hush()
        work(clock, 100)
        log.info("by the way")
        log.warning("beware")
    assert capsys.readouterr() == ("", "warning: beware\n")


def test_the_bar_shows_the_time_left_and_makes_way_for_a_message(clock, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    with messages.shown():
        for clock[0], fraction in ((0, 0), (50, 0.1), (60, 0.2)):  # the first step compiles
            report("sketching", fraction)
        log.warning("beware")
    shown = capsys.readouterr().err
    assert "about 80 s left" in shown
    assert shown.endswith("\x1b[2Kwarning: beware\n")


@pytest.mark.parametrize(
    ("seconds", "text"),
    [(0, "under 0.01 s"), (0.123, "0.12 s"), (89, "89 s"), (7200, "2 h"), (1e9, "12,000 days")],
)
def test_durations(seconds, text):
    assert progress.duration(seconds) == text
