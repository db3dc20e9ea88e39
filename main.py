"""The entry point in a clone. It is `python -m cellbench`, and the installed `cellbench` command."""

import sys

from cellbench.__main__ import main

if __name__ == "__main__":
    sys.exit(main())
