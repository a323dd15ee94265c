"""``python -m cmm`` is the ``cmm`` command."""

import sys

from cmm.cli import run

if __name__ == "__main__":
    sys.exit(run())
