"""The entry point: no arguments, or one file, open the window; anything else goes to the command line."""

import os
import sys


def main() -> int:
    # The matrices here are small: extra BLAS threads only cost memory, and take cores from running tests.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from cellbench.cli.app import file_to_open, run

    arguments = sys.argv[1:]
    file = file_to_open(arguments)
    if arguments and file is None:
        return run(arguments)

    from gui.display import why_no_window

    if problem := why_no_window():
        print(problem, file=sys.stderr)
        return 1

    from gui.app import main as open_window

    return open_window(file)


if __name__ == "__main__":
    sys.exit(main())
