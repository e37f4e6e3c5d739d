"""Seeded calls of the front ends, judged against planted answers and against SciPy.

usage: python tests/generated_calls.py FIRST LAST [--family NAME] [--processes N] [--json FILE]
       python tests/generated_calls.py SEED

Seeds from 1000000000 on are constrained problems.
"""

from generated.runner import main
from generated.unplanted import both, run

__all__ = ["both", "run"]

if __name__ == "__main__":
    raise SystemExit(main())
