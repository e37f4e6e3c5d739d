"""Regenerate docs/papers.md: python docs/make_papers.py [output]."""

import sys
from pathlib import Path

import numpy as np

from scipy_nl_ext import minimizers, problems, roots, solve_ave


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def claims(*rows):
    """Each row is a claim, whether our figures bear it out, and the figures."""
    verdicts = [
        (claim, "Holds" if holds else "**Does not hold**", why) for claim, holds, why in rows
    ]
    return table(["Claim", "Here", "Evidence"], verdicts)


def spectral():
    printed = {
        "extended-beale": "38/52, 33/46, 29/39",
        "extended-three-exponential": "18/32, 16/24, 15/19",
        "extended-psc1": "18/26, 14/21, 14/20",
        "dqdrtic": "64/116, 52/74, 50/70",
        "diagonal-8": "8/9, 6/7, 5/6",
    }
    runs = {}
    for name in problems.ANDREI:
        problem = problems.andrei(name, 1000)
        runs[name] = [
            method(problem.fun, problem.x0, fatol=1e-6, tol_norm=np.linalg.norm)
            for method in (roots.df_sane, roots.nf_df_sane, roots.filter_df_sane)
        ]
    cells = {
        name: ", ".join(f"{r.nit}/{r.nfev}" if r.success else "fails" for r in row)
        for name, row in runs.items()
    }
    solved = [sum(row[i].success for row in runs.values()) for i in range(3)]
    fewest = sum(c.success and c.nit < min(a.nit, b.nit) for a, b, c in runs.values())
    ratios = [
        run.nit / int(cell.split("/")[0])
        for name, row in printed.items()
        for run, cell in zip(runs[name], row.split(", "), strict=True)
    ]
    spread = f"Ours are {min(ratios):.2f} to {max(ratios):.2f} times the paper's"
    return [
        "## Spectral residual with a filter (Arzani and Peyghami, 2016)",
        "Iterations/evaluations of `df_sane`, `nf_df_sane` and `filter_df_sane` at n = 1000, to "
        "`|F| <= 1e-6`. The paper gives neither ε nor the θs, and starts with an empty filter; we "
        "use our defaults. Its other constants are the natural reading of a copy that had lost its "
        "zero digits.",
        table(["Problem", "Paper", "Ours"], [(n, printed.get(n, ""), cells[n]) for n in runs]),
        claims(
            ("The printed counts", all(ratio == 1 for ratio in ratios), spread),
            (
                "The filter solves more (93% against under 90%)",
                solved[2] > max(solved[:2]),
                f"{solved[2]} of {len(runs)} with it; {solved[0]} and {solved[1]} without",
            ),
            (
                "The filter takes the fewest iterations on 62%",
                fewest >= 0.62 * len(runs),
                f"Strictly fewest on {fewest} of {len(runs)}",
            ),
        ),
    ]


def projection():
    # For starts 1 to 6: the counts of ttdfp, then those of spectral_ttdfp.
    printed = {
        1: ([18, 16, 25, 19, 16, 14], [18, 15, 31, 18, 15, 14]),
        2: ([16, 16, 18, 18, 16, 14], [16, 16, 16, 16, 16, 14]),
        3: ([38, 35, 53, 49, 40, 32], [28, 37, 44, 55, 35, 28]),
        4: ([64, 64, 65, 65, 72, 55], [65, 65, 65, 65, 140, 55]),
        5: ([1248, 1634, 1101, None, 1039, 1136], [1065, 1421, 1088, None, 964, 1434]),
    }
    rows, close = [], dict.fromkeys(printed, 0)
    for number, columns in printed.items():
        for start, theirs in enumerate(zip(*columns, strict=True), 1):
            problem = problems.monotone(number, 500 if number == 5 else 2000, start)
            runs = [
                method(problem.fun, problem.x0, fatol=1e-4, tol_norm=np.linalg.norm)
                for method in (roots.ttdfp, roots.spectral_ttdfp)
            ]
            ours = [run.nit + 1 if run.success else None for run in runs]
            rows.append(
                [number, start, *(", ".join(str(k or "fails") for k in c) for c in (theirs, ours))]
            )
            close[number] += all(
                a and b and abs(a - b) <= 1 for a, b in zip(ours, theirs, strict=True)
            )
    return [
        "## Three-term projection (Liu and Li, 2016; Gao and He, 2018)",
        "Iterations of `ttdfp` and `spectral_ttdfp` to `|F| <= 1e-4`, beside those in "
        "Mohammadsadeghi's thesis (2020), at n = 2000 (500 for problem 5). The thesis counts one "
        "more than the steps taken, so ours are `nit + 1`. Problems 3 and 5 are sensitive to "
        "rounding, and their counts vary between machines.",
        table(["Problem", "Start", "Thesis", "Ours"], rows),
        claims(
            *(
                (f"Most counts for problem {number}", k > 3, f"Within 1 from {k} of 6 starts")
                for number, k in close.items()
            ),
            ("Problem 5 fails from start 4", "fails" in rows[-3][3], f"Ours: {rows[-3][3]}"),
        ),
    ]


def improved_lm():
    printed = {"T1": "5 to 7, 4 to 8", "T2": "5 to 6, 4 to 9", "T3": "500 above n = 300, 3 to 4"}
    rows = []
    for name, theirs in printed.items():
        for n in 300, 900:
            problem = problems.absolute_value(name, n)
            runs = [
                solve_ave(
                    problem.A,
                    problem.b,
                    x0=problem.x0,
                    method=method,
                    options={"fatol": problem.fatol, **options},
                )
                for method, options in (("ilm", {"baseline": True}), ("ilm", {}), (None, {}))
            ]
            assert all(run.success for run in runs)
            rows.append([name, n, theirs, *(run.nit for run in runs)])
    lm, ilm = ([row[column] for row in rows] for column in (3, 4))
    return [
        "## Improved Levenberg-Marquardt (Rahpeymaii, Amini and Allahviranloo, 2019)",
        "Iterations to a residual of 1e-12 relative to b. The paper's bound, 1e-10 absolute, is "
        "below rounding for these b; its ranges cover n = 300 to 3000.",
        table(
            ["Problem", "n", "Paper: LM, ILM", "Our LM", "Our ILM", "`solve_ave`'s default"], rows
        ),
        claims(
            ("ILM converges", max(ilm) < 500, "In every run"),
            ("ILM takes 3 to 9 iterations", max(ilm) <= 9, f"It takes {min(ilm)} to {max(ilm)}"),
            ("ILM beats LM", sum(ilm) < sum(lm), f"LM takes {min(lm)} to {max(lm)}"),
            ("LM fails on T3", lm[-1] >= 500, f"It takes {lm[-1]} at n = 900"),
        ),
    ]


def modified_wolfe():
    printed = {"mild-rosenbrock": ([(0.25, 0), (0.58, 0.27)], 44), "double-well": ([(-2, 0)], 46)}
    rows, gaps, counts = [], [], []
    for name, (iterates, count) in printed.items():
        problem = problems.small_function(name)
        runs = [
            minimizers.bfgs_mwwp(
                problem.fun,
                problem.x0,
                jac=problem.jac,
                gtol=0.01,
                norm=2,
                line_search=search,
                return_all=True,
            )
            for search in ("mwwp-k", "mwwp", "weak-wolfe")
        ]
        ours = np.array(runs[0].allvecs[1 : len(iterates) + 1])
        gaps.append(np.abs(ours - iterates).max())
        counts.append([run.nit for run in runs])
        rows.append(
            [name, iterates, ours.round(3).tolist(), count, ", ".join(map(str, counts[-1]))]
        )
    spread = max(max(row) - min(row) for row in counts)
    return [
        "## BFGS with a modified weak Wolfe-Powell search (Hamzehnejad and others, 2019)",
        "`bfgs_mwwp` to `|g| <= 0.01`, with the searches `mwwp-k`, `mwwp` and `weak-wolfe`. The "
        "paper's proof of convergence without convexity turns a bound δ/k into δ, which does not "
        "follow, so we make no such promise.",
        table(["Problem", "Paper's next iterates", "Ours", "Paper's iterations", "Ours"], rows),
        claims(
            ("The printed iterates", max(gaps) <= 0.01, f"They agree to {max(gaps):.3f}"),
            ("The printed counts", [row[0] for row in counts] == [44, 46], "See the table"),
            ("The three searches behave alike", spread <= 2, f"Counts differ by at most {spread}"),
        ),
    ]


def conjugate():
    printed = [
        ("rosenbrock", (2, -2), 1e-12, 8),
        ("rosenbrock", (2, 0), 1e-5, 7),
        ("rosenbrock", (-1.2, 1), 1e-12, 9),
        ("beale", (2.5, 0), 1e-5, 3),
        ("freudenstein-roth", (5, 6), 1e-5, 3),
        ("brown-badly-scaled", (100, 2), 1e-6, 2),
        ("wood", (2, 2, 2, 2), 1e-5, 6),
        ("box", (1, 1, 1), 1e-5, 5),
        ("cube", (-1.2, 1), 1e-12, 6),
        ("trigonometric", (0.5, 0.5), 1e-12, 7),
        ("conic", (-1, 10), 1e-12, 2),
    ]
    rows = []
    for name, x0, gtol, count in printed:
        problem = problems.small_function(name)
        run = minimizers.conjugate_directions(
            problem.fun, x0, jac=problem.jac, hess=problem.hess, gtol=gtol, norm=2
        )
        rows.append([name, x0, f"{gtol:g}", count, run.nit if run.success else "fails"])
    equal, solved = sum(row[3] == row[4] for row in rows), sum(row[4] != "fails" for row in rows)
    return [
        "## Conjugate directions with a Newton step (Mahmood, Ali and Motaweg, 2013)",
        "Iterations of `conjugate_directions`. Our guards, which keep a search from raising f and "
        "shift an indefinite Hessian, change the path wherever they act.",
        table(["Problem", "Start", "Bound on the gradient", "Paper", "Ours"], rows),
        claims(
            ("It solves them all", solved == len(rows), f"{solved} of {len(rows)}"),
            ("Every printed count", equal == len(rows), f"Equal on {equal} of {len(rows)}"),
        ),
    ]


def page():
    opening = [
        "# Our counts beside the papers'",
        "`python docs/make_papers.py` runs every problem, and writes this page with its verdicts. "
        "Nothing is tuned to meet a printed figure.",
    ]
    return (
        "\n\n".join(
            [*opening, *spectral(), *projection(), *improved_lm(), *modified_wolfe(), *conjugate()]
        )
        + "\n"
    )


if __name__ == "__main__":
    target = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).with_name("papers.md")
    target.write_text(page(), encoding="utf-8")
