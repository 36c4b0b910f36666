"""Run the command line as ``python -m skhmtsr``."""

import sys

from skhmtsr._cli import main

if __name__ == "__main__":
    sys.exit(main())
