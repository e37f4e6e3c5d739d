"""Seeded problems with planted answers, rewritten at random, and judges of what comes back.

`systems`, `fits` and `objectives` plant an answer in a well-scaled `Problem`. `rewriting` puts that
in a user's terms, `calls` hands it to a front end, `truth` measures a point with exact derivatives,
and `judging` names the faults. `families` has the table that joins them, and `runner` the command.

Only the public interface is used, so PYTHONPATH can choose any version of the package.
"""
