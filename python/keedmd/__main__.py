"""The keedmd command."""

import os
import signal
import sys

from ._core import run_command


def main() -> int:
    """Run the same program that the C++ build installs."""
    # Python's own handler would wait for the command to return.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    return run_command([os.fsencode(word).decode(errors="replace") for word in sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())
