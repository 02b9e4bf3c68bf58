"""`python -m testbed` becomes the binary, for installs whose `bin` folder is not on the PATH."""

import os
import signal
import sys

from ._binary import binary
from ._errors import MachineError


def main() -> None:
    """Replaces this process with the binary, which gets the same arguments."""
    try:
        program = binary()
    except MachineError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_code)
    # Python ignores these signals, and the binary would inherit that.
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
    os.execv(program, [program, *sys.argv[1:]])


if __name__ == "__main__":
    main()
