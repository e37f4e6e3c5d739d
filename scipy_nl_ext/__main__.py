"""Run a program with scipy.optimize patched.

usage: python -m scipy_nl_ext script.py [arguments]
       python -m scipy_nl_ext -m module [arguments]
"""

import runpy
import sys
from pathlib import Path

from . import patch_scipy


def _main(arguments: list[str]) -> None:
    if arguments[:1] in (["-h"], ["--help"]):
        print(__doc__)
        return
    if arguments in ([], ["-m"]):
        raise SystemExit(__doc__)
    patch_scipy()
    if arguments[0] == "-m":
        sys.argv = arguments[1:]
        runpy.run_module(arguments[1], run_name="__main__", alter_sys=True)
        return
    script = Path(arguments[0])
    if not script.exists():
        raise SystemExit(f"python -m scipy_nl_ext: there is no file {arguments[0]!r}.")
    # As for "python script.py", its own folder takes the place of the current one.
    sys.argv, sys.path[0] = arguments, str(script.resolve().parent)
    runpy.run_path(arguments[0], run_name="__main__")


if __name__ == "__main__":
    _main(sys.argv[1:])
