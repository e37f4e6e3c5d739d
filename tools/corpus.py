"""Run the corpus on two versions of the package, and print what each solves and at what work.

    python tools/corpus.py HEAD .                  # a commit beside the working tree
    python tools/corpus.py . .:dogleg,restarts     # the same without two rows of the tables

Work is counted, not timed: calls of the function and of its derivatives. The problems always come
from the working tree. The runs of a commit are kept in the temporary folder, and made only once.
"""

import argparse
import fnmatch
import hashlib
import json
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
KEPT = Path(tempfile.gettempdir()) / "scipy_nl_ext_corpus"


def git(*arguments):
    return subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True, check=True).stdout


def package_folder(revision):
    if revision == ".":
        return ROOT
    folder = KEPT / git("rev-parse", revision).decode().strip()
    if not folder.exists():
        folder.mkdir(parents=True)
        subprocess.run(["tar", "x", "-C", folder], input=git("archive", revision), check=True)
    return folder


def records(version, sets):
    """{set: {case: (solved, false verdict, work)}} for a revision, less any rows after a colon."""
    revision, _, without = version.partition(":")
    folder, found = package_folder(revision), {}
    paths = folder, ROOT / "tools", ROOT / "tests", ROOT / "asv_benchmarks"
    files = ROOT / "tools/corpus_sets.py", *sorted((ROOT / "tests/generated").glob("*.py"))
    sources = b"".join(file.read_bytes() for file in files)
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(map(str, paths)),
        "SCIPY_NL_EXT_SMALL": "1",
        "OMP_NUM_THREADS": "1",
    }
    for name in sets:
        kept = folder / f"{name}-{hashlib.sha1(sources).hexdigest()}.json"
        if kept.exists() and not without:
            found[name] = json.loads(kept.read_text())
            continue
        command = [sys.executable, "-m", "corpus_sets", name, without]
        output = subprocess.run(command, cwd=folder, env=environment, stdout=subprocess.PIPE)
        output.check_returncode()
        found[name] = json.loads(output.stdout.splitlines()[-1])
        if revision != "." and not without:
            kept.write_text(json.dumps(found[name]))
    return found


def comparison(first, second):
    """The lines of a table by set, and then of the cases that differ."""
    row = "{:14}{:>7}{:>14}{:>16}{:>24}{:>18}".format
    yield row("set", "cases", "solved", "false verdicts", "work when solved", "work in failures")
    changes = []
    for name, cases in first.items():
        old, new = (
            np.array([side[name][case] for case in cases], float) for side in (first, second)
        )
        both, neither = (old[:, 0] + new[:, 0] == count for count in (2, 0))
        ratios = np.maximum(new[:, 2], 1) / np.maximum(old[:, 2], 1)
        means = [
            np.exp(np.log(ratios[part]).mean()) if part.any() else 1 for part in (both, neither)
        ]
        counts = [f"{old[:, k].sum():.0f} -> {new[:, k].sum():.0f}" for k in (0, 1)]
        yield row(name, len(cases), *counts, *(f"x {mean:.3f}" for mean in means))
        for case, was, now, ratio in zip(cases, old, new, ratios, strict=True):
            if (was[:2] != now[:2]).any() or (
                not 0.4 < ratio < 2.5 and name not in ("generated", "later")
            ):
                changes.append(f"{name}, {case}: {described(*was)} -> {described(*now)}")
    yield from ("", *changes)


def described(solved, false, work):
    return f"{'solved' if solved else 'unsolved'}{' (false verdict)' * int(false)} in {work:.0f}"


def main():
    sys.path[:0] = [str(ROOT / folder) for folder in ("tools", "tests", "asv_benchmarks")]
    from corpus_sets import SETS

    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("versions", nargs=2, help="a git revision, or . for the working tree")
    parser.add_argument("--sets", nargs="+", default=["*"], help=f"among {', '.join(SETS)}")
    given = parser.parse_args()
    sets = [name for name in SETS if any(fnmatch.fnmatch(name, each) for each in given.sets)]
    list(map(package_folder, (version.partition(":")[0] for version in given.versions)))
    jobs = [(version, [name]) for name in sets for version in given.versions]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        parts = list(pool.map(lambda job: records(*job), jobs))
    sides = ({k: v for part in parts[side::2] for k, v in part.items()} for side in (0, 1))
    print(*comparison(*sides), sep="\n")


if __name__ == "__main__":
    main()
