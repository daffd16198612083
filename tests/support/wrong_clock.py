"""`python -m tests.support.wrong_clock FILE ARGS` is `twin ARGS` with its clock ahead by the seconds in FILE."""

import sys
import time
from pathlib import Path

from twin.cli import main

if __name__ == "__main__":
    error, true_time = Path(sys.argv[1]), time.time
    time.time = lambda: true_time() + float(error.read_text())
    main(sys.argv[2:])
