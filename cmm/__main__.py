"""``python -m cmm`` is the ``cmm`` command."""

import sys

from cmm.cli import main

if __name__ == "__main__":
    sys.exit(main())
