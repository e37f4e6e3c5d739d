"""SciPy's own solvers, as black boxes.

On a small dense problem, SciPy's default runs before our methods, which go on from where it ends.
The answer is then never worse than SciPy's. It gets a counted function, takes its own differences,
and its result is taken as it comes.
"""
