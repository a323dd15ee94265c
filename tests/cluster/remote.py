"""What tests have workers run. Workers cannot import the test modules themselves."""

import os
import sys
import time

import cmm
from tests.cluster.loopback import wait_until


def gated(make, folder, client):
    """On a worker, sign in and wait for the gate to open before making the accumulator."""
    if os.getpid() != client:
        (folder / f"{os.getpid()}.pid").touch()
        wait_until((folder / "open").exists)
    return make()


class Slow:
    """An accumulator that takes a while over each panel."""

    nbytes = 0

    def add(self, panel):
        time.sleep(0.1 * len(panel.ks))


def set_version(version):
    cmm.__version__ = version


def hide_cmm(hidden):
    sys.modules["cmm"] = None if hidden else cmm


def busy(dask_worker):
    return dask_worker.state.executing_count
