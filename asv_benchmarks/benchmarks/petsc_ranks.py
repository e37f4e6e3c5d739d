"""root() across ranks with a sparse Jacobian, against PETSc's SNES on as many."""

from .common import sized
from .petsc_peer import under_petsc

NAN = float("nan")


class AgainstSnes:
    """Bratu's problem on a million unknowns."""

    timeout = 900

    def setup_cache(self):
        runs = [under_petsc("strips", "times", sized(1000, 40), ranks=n) for n in (1, 2)]
        print(runs)
        return runs

    def track_time_on_one_rank(self, runs):
        return runs[0]["ours"] / runs[0]["snes"] if runs[0] else NAN

    def track_time_on_two_ranks(self, runs):
        return runs[1]["ours"] / runs[1]["snes"] if runs[1] else NAN

    track_time_on_one_rank.unit = track_time_on_two_ranks.unit = "times SNES's time"

    def track_memory_of_a_rank(self, runs):
        return runs[1]["memory"] / runs[0]["memory"] if runs[0] else NAN

    track_memory_of_a_rank.unit = "on two ranks, times that on one"


class Messages:
    """One solve of Bratu's problem on 512² unknowns."""

    params = [[1, 2, 4], ["calls", "iterations", "ours", "PETSc's"]]
    param_names = ["ranks", "calls, linear iterations or reductions"]
    unit = "count"

    def setup_cache(self):
        return {n: under_petsc("strips", "counts", sized(512, 20), ranks=n) for n in self.params[0]}

    def track_count(self, runs, ranks, name):
        return runs[ranks][name] if runs[ranks] else NAN
