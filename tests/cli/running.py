"""Run cmm as a process, for what only a process shows."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
SAMPLES = ROOT / "sample_data"
CMM = [sys.executable, "-m", "cmm"]
#: A process that takes this long has hung. It allows for compiling on a busy machine.
PATIENCE = 180


def environment(**more):
    """A user's: Python's output is buffered, and `cmm` and `python` are this installation's."""
    kept = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return kept | {"PATH": path, "TERM": "xterm"} | more


def start(*words, program=CMM, env=None, **options):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen([*program, *words], env=environment(**env or {}), **pipes | options)


def finish(process):
    """The status, output and messages."""
    try:
        out, err = process.communicate(timeout=PATIENCE)
    finally:
        process.kill()
    return process.returncode, out, err


def patched(code):
    """A program that runs some code, and then is cmm."""
    return [sys.executable, "-c", f"{code}\nimport sys, cmm.cli\nsys.exit(cmm.cli.main())"]
