"""Many small fits in one call, against a loop of SciPy's curve_fit."""

import warnings
from functools import partial

import numpy as np
import scipy.optimize
from scipy import sparse

import scipy_nl_ext as optimize

from .common import peak_bytes, ratio_of_times, sized

TIMES = np.linspace(-3, 3, 30)


def peak(t, height, centre, width):
    return height * np.exp(-0.5 * ((t - centre) / width) ** 2)


class Peaks:
    """Noisy Gaussian peaks of 30 points each, all fitted from one start."""

    start = np.array([1.0, 0.0, 1.0])

    def __init__(self, count, seed=0):
        rng = np.random.default_rng(seed)
        truth = rng.uniform([0.5, -1.5, 0.3], [5, 1.5, 1.5], (count, 3))
        self.data = peak(TIMES, *truth.T[..., None]) + 0.05 * rng.normal(size=(count, TIMES.size))
        self.pattern = sparse.kron(sparse.identity(count), np.ones((TIMES.size, 3)), "csr")
        self.x0 = np.tile(self.start, count)

    def fun(self, x):
        return (peak(TIMES, *x.reshape(-1, 3).T[..., None]) - self.data).ravel()

    def costs(self, x):
        return np.square(self.fun(x)).reshape(self.data.shape).sum(axis=1) / 2

    def together(self, **arguments):
        return optimize.least_squares(self.fun, self.x0, jac_sparsity=self.pattern, **arguments)

    def one_by_one(self):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            fit = partial(scipy.optimize.curve_fit, peak, TIMES, p0=self.start, maxfev=10_000)
            return np.concatenate([fit(row)[0] for row in self.data])


class ManyFits:
    timeout = 300

    def setup(self):
        self.peaks, self.tenth = Peaks(sized(10_000, 200)), Peaks(sized(1000, 20))

    def track_time_over_loop(self):
        return ratio_of_times(self.peaks.together, self.peaks.one_by_one, 3)

    track_time_over_loop.unit = "times the loop's time"

    def track_worse(self):
        ours, theirs = map(self.peaks.costs, (self.peaks.together().x, self.peaks.one_by_one()))
        return 100 * float(np.mean(ours > theirs * (1 + 1e-6)))

    track_worse.unit = "per cent"

    def track_time_growth(self):
        return ratio_of_times(self.peaks.together, self.tenth.together)

    def track_memory_growth(self):
        return peak_bytes(self.peaks.together) / peak_bytes(self.tenth.together)

    track_time_growth.unit = track_memory_growth.unit = "times"


class CurveFitMany:
    """Peaks on a level, of four parameters and 40 points, with covariances, from one start."""

    params = ["time over SciPy's loop", "per cent at a higher cost", "GB for a million"]
    param_names = ["measure"]
    unit = "as named"
    timeout = 600

    def setup_cache(self):
        times, start, rng = np.linspace(-3, 3, 40), [1.0, 0.0, 1.0, 0.0], np.random.default_rng(0)

        def model(t, height, centre, width, level):
            return level + peak(t, height, centre, width)

        def values(parameters):
            return model(times, *np.transpose(parameters)[..., None])

        def drawn(count):
            truth = rng.uniform([0.5, -1.5, 0.3, 0], [5, 1.5, 1.5, 1], (count, 4))
            return rng.normal(values(truth), 0.05)

        def alone(row):
            try:
                return scipy.optimize.curve_fit(model, times, row, start)[0]
            except RuntimeError:
                return start

        data, found = drawn(sized(100_000, 200)), {}
        together = partial(optimize.curve_fit_many, model, times, p0=start)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            ratio = ratio_of_times(
                lambda: found.update(ours=together(data).x),
                lambda: found.update(theirs=list(map(alone, data))),
                2,
            )
            memory = peak_bytes(partial(together, drawn(sized(1_000_000, 200))))
        ours, theirs = (np.sum((values(found[side]) - data) ** 2, 1) for side in ("ours", "theirs"))
        return [ratio, 100 * float(np.mean(ours > theirs * (1 + 1e-6))), memory / 1e9]

    def track_measure(self, figures, measure):
        return figures[self.params.index(measure)]
