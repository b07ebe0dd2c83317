"""The `geodp` command."""

import os
import signal
import sys

from ._native import ffi, lib


def main() -> None:
    # The command never returns to Python until it is done, so Ctrl-C has to end the process itself.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    words = [ffi.new("char[]", os.fsencode(word)) for word in ["geodp", *sys.argv[1:]]]
    sys.exit(lib.geodp_python_main(words, len(words)))


if __name__ == "__main__":
    main()
