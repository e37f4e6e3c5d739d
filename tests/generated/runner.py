"""Make seeded calls of the front ends, judge each result, and list the faults.

In Python, with tests/ on the path, `generated.families.trial(seed).call()` is a seed's call: it has
`fun`, `args` and `kwargs`, and calling it with `scipy_nl_ext` or `scipy.optimize` runs it.
"""

import argparse
import faulthandler
import json
import multiprocessing
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from pathlib import Path

import numpy as np

from . import families
from .records import Fault

#: The seconds after which a call counts as hung.
PATIENCE = 30


def work(judge, seeds, pipe):
    faulthandler.enable(sys.__stderr__)
    for seed in seeds:
        pipe.send(judge(seed))


def guarded(seeds, judge=families.record):
    """The records of the seeds, from a child process. A crash or a hang is its seed's fault."""
    context, done = multiprocessing.get_context("spawn"), []
    while len(done) < len(seeds):
        receiver, sender = context.Pipe(duplex=False)
        child = context.Process(target=work, args=(judge, seeds[len(done) :], sender), daemon=True)
        child.start()
        sender.close()
        try:
            while len(done) < len(seeds) and receiver.poll(PATIENCE):
                done.append(receiver.recv())
            fault = Fault("hang", f"no result in {PATIENCE} s")
        except EOFError:
            child.join()
            fault = Fault("crash", f"exit code {child.exitcode}")
        child.kill()
        child.join()
        receiver.close()
        if len(done) < len(seeds):
            done.append(families.unfinished(seeds[len(done)], fault))
    return done


def records(seeds, processes=1):
    with ThreadPoolExecutor(processes) as pool:
        shares = pool.map(guarded, [seeds[first::processes] for first in range(processes)])
        return sorted((record for share in shares for record in share), key=lambda r: r.seed)


def fault_lines(record):
    call = f"seed {record.seed}, {record.family} of {record.problem}; {record.rewriting}"
    return [f"{kind}: {call}: {' '.join(detail.split())[:200]}" for kind, detail in record.faults]


def tally(records):
    """The lines of a table by family, and of one by kind of fault."""
    row = "{:20}{:>8}{:>8}{:>8}{:>10}{:>8}".format
    yield row("family", "calls", "solved", "faulty", "nfev", "njev")
    for family in (*families.FAMILIES, *families.LATER, "all"):
        own = [record for record in records if family in (record.family, "all")]
        if counts := [(1, r.solved, bool(r.faults), r.nfev, r.njev) for r in own]:
            yield row(family, *np.sum(counts, axis=0))
    yield ""
    found = [(fault.kind, record.family) for record in records for fault in record.faults]
    for kind, count in Counter(kind for kind, _ in found).most_common():
        places = Counter(family for each, family in found if each == kind).most_common()
        yield f"{kind:30}{count:6}  " + ", ".join(f"{family} {n}" for family, n in places)


def show(seed):
    """Print all about one seed, in this process, so that a debugger can follow."""
    record = families.record(seed)
    if families.is_planted(seed):
        trial = families.trial(seed)
        call = trial.call()
        print(f"{call.name}(fun, *{call.args}, **{call.kwargs})")
        print("planted x:", trial.written.x(trial.problem.answer))
        for name in ("ours", "theirs", "plain"):
            print(
                f"\n{name}:",
                *(f"{k}: {v}" for k, v in (getattr(trial, name) or {}).items()),
                sep="\n  ",
            )
    print(f"\n{record}")
    return [record]


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int, help="the first seed")
    parser.add_argument(
        "last", type=int, nargs="?", help="left out; without it, show `first` in full"
    )
    parser.add_argument("--family", choices=families.FAMILIES, help="only this family's seeds")
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--json", type=Path, help="write every record to this file")
    given = parser.parse_args(arguments)
    if given.last is None:
        with np.printoptions(threshold=30, precision=12):
            found = show(given.first)
    else:
        seeds = range(given.first, given.last)
        seeds = [seed for seed in seeds if given.family in (None, families.family_of(seed))]
        found = records(seeds, given.processes)
        print(*(line for record in found for line in fault_lines(record)), "", sep="\n")
        print(*tally(found), sep="\n")
    if given.json:
        given.json.write_text(json.dumps([asdict(record) for record in found]))
    return int(any(record.faults for record in found))
