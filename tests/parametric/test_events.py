"""Branch points, stability and side branches against closed forms, and awkward branches."""

import pickle

import numpy as np
import pytest
from benchmarks.branches import Bratu
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from scipy.special import ellipk

from scipy_nl_ext import continuation

SIGMA, BETA = 10, 8 / 3
ALL = {"stability": True, "switch": True}


def places(points):
    return [point.p for point in points]


def lorenz(v, r):
    x, y, z = v
    return [SIGMA * (y - x), x * (r - z) - y, x * y - BETA * z]


def lorenz_jac(v, r):
    x, y, z = v
    return [[-SIGMA, SIGMA, 0], [r - z, -1, -x], [y, x, -BETA]]


def second_differences(size):
    return sparse.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(size, size), format="csr")


def test_a_column_on_a_fine_mesh():
    """Its condition number is 1e12, which makes null vectors rough and differences noisy."""
    second = second_differences(1000) * 1001**2
    stiffness = 2e3 * second @ second

    def jac(u, load):
        return stiffness + load * second + sparse.diags_array(3e9 * u**2)

    given = lambda u, load: stiffness @ u + load * (second @ u) + 1e9 * u**3, np.zeros(1000)
    exact = continuation(*given, (0, 3e4), jac=jac, options={"switch": True})
    assert [side.p[-1] for side in exact.side_branches] == [3e4, 3e4]
    noisy = continuation(*given, (0, 3e4), options=ALL | {"mass": -1})
    assert [(side.p[-1], side.folds) for side in noisy.side_branches] == [(3e4, [])] * 2


@pytest.mark.parametrize("size", [100, 500])
def test_a_loaded_column_with_no_jac(size):
    second = second_differences(size) * (size + 1) ** 2
    stiffness = 2e3 * second @ second
    result = continuation(
        lambda u, load: stiffness @ u + load * (second @ u) + 1e9 * u**3 - 1,
        np.zeros(size),
        (0, 3e4),
        options={"maxiter": 100},
    )
    assert (result.p[-1], result.folds) == (3e4, [])
    # Galerkin's method with one sine gives this amplitude.
    assert_allclose(result.last.x.max(), np.sqrt((3e4 * np.pi**2 - 2e3 * np.pi**4) / 7.5e8), 0.02)


def test_x_scale_guides_the_search_for_a_pattern():
    size, unit = 200, np.repeat([1e-6, 1e3], 200)
    second = second_differences(size) * (size + 1) ** 2

    def fun(x, p):
        u, v = np.split(x / unit, 2)
        return unit * np.r_[second @ u + p * u - v - u**3, v - u]

    result = continuation(fun, 0 * unit, (0, 20), options={"x_scale": unit})
    exact = 1 + (2 * (size + 1) * np.sin(np.pi / 2 / (size + 1))) ** 2
    assert_allclose(places(result.branch_points), [exact], rtol=1e-6)


def brusselator(u, v, b, a=2.0):
    return np.r_[a - (b + 1) * u + u * u * v, b * u - u * u * v]


@pytest.mark.parametrize("jac", [None, lorenz_jac])
def test_a_pitchfork_is_passed_from_its_side(jac):
    result = continuation(lorenz, [72**0.5, 72**0.5, 27], (28, 0), jac=jac)
    assert result.success
    assert_allclose(places(result.branch_points), [1], rtol=1e-6)
    assert_allclose(result.last.x, [-(72**0.5), -(72**0.5), 27], rtol=1e-6)


@pytest.mark.parametrize(
    ("form", "options"),
    [
        ("matrix", {}),
        ("matrix", {"stability": True, "mass": -1}),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [
                ("matrix", {"linear_solver": "superlu"}),
                ("matrix", {"linear_solver": "gmres", "preconditioner": "ilu"}),
                ("operator", {}),
                ("none", {}),
            ]
        ),
    ],
)
def test_a_simple_and_a_double_branch_point_of_a_square(form, options):
    matrix = Bratu(60).matrix * 61**2
    first, second = (2 * 61 * np.sin(np.pi * np.array([1, 2]) / 122)) ** 2

    def jac(u, p):
        return matrix + sparse.diags_array(3 * u * u - p)

    given = {"matrix": jac, "operator": lambda u, p: aslinearoperator(jac(u, p)), "none": None}
    result = continuation(
        lambda u, p: matrix @ u - p * u + u**3,
        np.zeros(3600),
        (0, 60),
        (),
        given[form],
        options=options,
    )
    assert_allclose(places(result.branch_points), [2 * first, first + second], rtol=1e-5)
    if "mass" in options:
        passed = result.p[:, None] > np.array([2 * first, first + second]) + 1e-3
        assert result.unstable.tolist() == (passed @ [1, 2]).tolist()


def test_a_wrong_jac_moves_no_fold():
    result = continuation(
        lambda x, p: x**3 - 3 * x - p, [-3.0], (-10, 10), jac=lambda x, p: 3 * x**2 - 2.7
    )
    assert_allclose(places(result.folds), [2, -2], rtol=1e-8)
    assert "disagreed" in result.message


def test_a_wrong_jac_hides_no_branch_point():
    matrix = Bratu(30).matrix * 31**2
    result = continuation(lambda u, p: matrix @ u - p * u, np.zeros(900), (0, 30), jac=matrix)
    assert_allclose(places(result.branch_points), [8 * (31 * np.sin(np.pi / 62)) ** 2], rtol=1e-5)


def test_a_right_jac_is_kept_at_a_kink_and_in_small_units():
    result = continuation(
        lambda x, p: np.sin(1e9 * x) + 1e9 * np.maximum(x, 0) - p,
        [0.0],
        (0, -0.5),
        jac=lambda x, p: 1e9 * (np.cos(1e9 * x) + (x > 0)),
    )
    assert result.success
    assert "disagreed" not in result.message


def test_a_turn_on_to_a_bound_is_a_branch_point():
    options = {"bounds": (0, np.inf)}
    result = continuation(lambda x, p: x * (1 - x) - p * x, [1.0], (0, 2), options=options)
    assert_allclose(places(result.branch_points), [1], rtol=1e-5)
    assert_allclose(result.x[:, 0], np.maximum(1 - result.p, 0), atol=1e-5)


@pytest.mark.parametrize(
    ("fun", "x0", "span", "end"),
    [
        (lambda x, p: x**2 - p, [1.0], (1, 0), [0]),
        (lambda x, p: np.cosh(x - 3) - p, [5.0], (4, 1), [3]),
        (
            lambda x, p: [x[0] ** 2 + x[0] ** 3 - p, x[1] - np.exp(x[0] + p)],
            [1, 20],
            (2, 0),
            [0, 1],
        ),
    ],
)
def test_a_branch_ends_at_a_fold_on_the_edge(fun, x0, span, end):
    result = continuation(fun, x0, span)
    assert result.success, result.message
    assert result.p[-1] == span[1]
    assert_allclose(result.last.x, end, atol=1e-4 if span[1] else 1e-6)


@pytest.mark.parametrize(("p_origin", "x_origin"), [(1.93e14, 0), (0, 1e7), (1.93e14, -1e6)])
def test_far_origins(p_origin, x_origin):
    def cavity(x, p):
        n, detuning = x - x_origin, (p - p_origin) / 1e6
        return n * (1 + (detuning - n) ** 2) - 4

    result = continuation(cavity, [x_origin + 0.04], p_origin + np.array([-1e7, 1e7]))
    assert result.success, result.message
    # A fold has n⁴ - 4n³ + 4 = 0.
    n = np.sort([root.real for root in np.roots([1, -4, 0, 0, 4]) if abs(root.imag) < 1e-9])[::-1]
    assert_allclose((np.array(places(result.folds)) - p_origin) / 1e6, n + 2 / n**2, rtol=1e-6)


@pytest.mark.parametrize("jac", [None, lambda x, p: np.select([x < 1, x < 2], [1.0, 0.0], 2.0)])
def test_a_level_stretch_of_a_table(jac):
    result = continuation(
        lambda x, p: np.interp(x, [0, 1, 2, 4], [0, 1, 1, 5]) - p, [0.0], (0, 4), jac=jac
    )
    assert result.success, result.message
    assert_allclose(result.last.x, 3.5)
    assert result.folds == result.branch_points == []


def test_max_step_holds():
    options = {"max_step": 0.5}
    result = continuation(lambda x, p: x**3 - 3 * x - p, [-3.0], (-10, 10), options=options)
    assert 0.49 < np.abs(np.diff(result.p)).max() <= 0.5


def test_products_by_differences_belong_to_their_own_p():
    weights = np.linspace(1, 2, 1500)
    result = continuation(
        lambda x, p: weights * x - p * np.exp(np.mean(x * weights)),
        np.zeros(1500),
        (0, 1),
        options={"max_folds": 1},
    )
    assert_allclose(places(result.folds), [1 / np.e], rtol=1e-6)


def test_the_middle_of_an_s_curve_is_unstable():
    result = continuation(lambda x, p: p + 3 * x - x**3, [-3.0], (-10, 10), options=ALL)
    assert result.unstable.tolist() == (np.abs(result.x[:, 0]) < 1 - 1e-6).tolist()
    assert result.hopf_points == result.side_branches == []
    chosen = continuation(
        lambda x, p: p + 3 * x - x**3, [-3.0], (-10, 10), p_eval=[1.99], options=ALL
    )
    assert chosen.unstable.tolist() == [0, 1, 0]


@pytest.mark.parametrize("mass", [None, 4.0, [4.0, 4.0], 4 * np.eye(2)])
def test_the_brusselators_hopf_point(mass):
    options = {"stability": True, "mass": mass}
    result = continuation(lambda x, b: brusselator(*x, b), [2, 0.5], (1, 12), options=options)
    (hopf,) = result.hopf_points
    assert_allclose(
        [hopf.p, *hopf.x, hopf.frequency], [5, 2, 2.5, 0.5 if np.any(mass) else 2], 1e-6
    )
    assert result.unstable.tolist() == (2 * (result.p > 5.001)).tolist()


@pytest.mark.parametrize("seed", range(3))
def test_a_singular_mass_in_any_basis(seed):
    """A constraint of index two holds a third unknown at zero."""
    left, right = np.random.default_rng(seed).normal(size=(2, 4, 4))

    def fun(x, b):
        u, v, held, force = right @ x
        return left @ np.r_[brusselator(u, v, b), u - force, held]

    options = {"stability": True, "mass": left @ np.diag([1, 1, 1, 0]) @ right}
    result = continuation(fun, np.linalg.solve(right, [2, 0.5, 0, 2]), (1, 6), options=options)
    assert_allclose(places(result.hopf_points), [5], rtol=1e-5)
    assert set(result.unstable) == {0, 2}


def test_the_brusselator_with_diffusion():
    size, rates = 1000, np.array([0.008, 0.004])
    diffusion = sparse.kron(np.diag(rates), second_differences(size) * (size + 1) ** 2, "csr")

    def fun(x, b):
        return diffusion @ (x - np.repeat([2, b / 2], size)) + brusselator(*np.split(x, 2), b)

    result = continuation(fun, np.repeat([2, 2.0], size), (4, 5.7), options={"stability": True})
    waves = (2 * (size + 1) * np.sin(np.pi * np.array([1, 2]) / (2 * size + 2))) ** 2
    onsets = 5 + rates.sum() * waves
    assert_allclose(places(result.hopf_points), onsets, rtol=1e-6)
    frequencies = np.sqrt(4 * onsets - (4 + rates[1] * waves) ** 2)
    assert_allclose([hopf.frequency for hopf in result.hopf_points], frequencies, rtol=1e-5)
    assert (result.unstable[0], result.unstable[-1]) == (0, 4)
    assert "were not always sought" in result.message


@pytest.mark.parametrize("end", [2.0, 3.0, 7.7])
def test_the_onset_of_flutter_without_damping(end):
    def wing(x, p):
        return [x[2], x[3], -x[0] - p * x[1], p * x[0] - 4 * x[1]]

    (hopf,) = continuation(wing, np.zeros(4), (0, end), options={"stability": True}).hopf_points
    assert_allclose([hopf.p, hopf.frequency], [1.5, 2.5**0.5], rtol=1e-5)


def test_two_pairs_that_cross_in_opposite_directions():
    def fun(x, p):
        return (np.array([p - 1 + 1j, 1.02 - p + 3j]) * x.view(complex)).view(float)

    result = continuation(fun, np.zeros(4), (0, 3), options={"stability": True})
    assert_allclose(places(result.hopf_points), [1, 1.02], rtol=1e-6)


def neuron(x, current):
    return [x[0] - x[0] ** 3 / 3 - x[1] + current, 0.08 * (x[0] + 0.7 - 0.8 * x[1])]


@pytest.mark.parametrize("origin", [0, 1e4, 1e7])
def test_hopf_points_by_differences_beside_a_far_origin(origin):
    start, options = origin + np.array([-1.2, -0.6]), {"stability": True}
    result = continuation(lambda x, p: neuron(x - origin, p), start, (0, 2), options=options)
    v = np.array([-1, 1]) * (1 - 0.064) ** 0.5
    assert_allclose(places(result.hopf_points), (v + 0.7) / 0.8 - v + v**3 / 3, rtol=1e-5)


@pytest.mark.parametrize("upper", [0.0, 0.5, 1.1])
def test_a_bound_alone_is_no_branch_point(upper):
    result = continuation(neuron, [-1.2, -0.6], (0, 2), options={"bounds": (-5, upper)})
    assert (result.status, result.branch_points) == (5, [])


def test_a_conservative_system_has_no_hopf_point():
    result = continuation(
        lambda x, p: [x[1], p - np.sin(x[0])], [0, 0], (0, 2), options={"stability": True}
    )
    assert result.hopf_points == []
    assert result.unstable.tolist() == (result.x[:, 0] > np.pi / 2 + 1e-6).tolist()


def test_too_many_unstable_eigenvalues_are_not_miscounted():
    matrix = sparse.diags_array([np.linspace(1, 2, 500), np.ones(499) / 1e3], offsets=[0, 1])
    options = {"stability": True}
    result = continuation(
        lambda x, p: matrix @ x - p, np.zeros(500), (0, 1), (), matrix, options=options
    )
    assert not result.success
    assert "mass=-1" in result.message


@pytest.mark.parametrize("jac", [None, lorenz_jac])
def test_lorenzs_pitchfork_and_hopf_points(jac):
    result = continuation(lorenz, np.zeros(3), (0, 30), jac=jac, options=ALL)
    assert b"scipy_nl_ext" not in pickle.dumps(result)
    assert_allclose(places(result.branch_points), [1], rtol=1e-6)
    assert result.unstable.tolist() == (result.p > 1.001).tolist()
    onset = SIGMA * (SIGMA + BETA + 3) / (SIGMA - BETA - 1)
    for side in result.side_branches:
        assert side.success
        assert_allclose(side.x[:, 0] ** 2, BETA * (side.p - 1), atol=1e-5)
        (hopf,) = side.hopf_points
        assert_allclose([hopf.p, hopf.frequency**2], [onset, BETA * (SIGMA + onset)], rtol=1e-6)
        assert side.unstable.tolist() == (2 * (side.p > onset + 1e-3)).tolist()
    assert sorted(np.sign(side.last.x[0]) for side in result.side_branches) == [-1, 1]


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
@pytest.mark.slow
def test_eulers_column(unit):
    matrix = second_differences(200) * 201**2
    result = continuation(
        lambda x, p: matrix @ (x / unit) + p * np.sin(x / unit),
        np.zeros(200),
        (0, 100),
        jac=lambda x, p: (matrix + sparse.diags_array(p * np.cos(x / unit))) / unit,
        options={"switch": True, "stability": unit == 1},
    )
    assert_allclose(places(result.branch_points), (np.pi * np.arange(1, 4)) ** 2, rtol=1e-3)
    assert len(result.side_branches) == 6
    for number, side in enumerate(result.side_branches):
        assert (side.success, side.p[-1]) == (True, 100)
        angles, mode = np.abs(side.x / unit).max(axis=1), number // 2 + 1
        assert_allclose(side.p, (2 * mode * ellipk(np.sin(angles / 2) ** 2)) ** 2, rtol=2e-3)
        assert unit != 1 or set(side.unstable) == {mode - 1}


def test_side_branches_of_an_oblique_crossing_and_of_a_loop():
    result = continuation(
        lambda x, p: (x - p) * (x - 1.2 * p), [-1], (-1, 1), p_eval=[-1, 1e-3, 1], options=ALL
    )
    ends = np.concatenate([np.c_[side.p, side.x] for side in result.side_branches])
    assert_allclose(np.sort(ends, axis=0), np.outer([-1, 1e-3, 1], [1, 1.2]), rtol=1e-6)
    result = continuation(lambda x, p: x * (1 - p * p - x * x), [0], (-2, 2), options=ALL)
    assert_allclose([side.last.p for side in result.side_branches], [1, 1, -1, -1], rtol=1e-6)
    assert all("come back" in side.message for side in result.side_branches)


def test_a_double_branch_point_is_not_switched_at():
    result = continuation(lambda x, p: p * x - x**3, [0, 0], (-1, 1), options=ALL)
    assert (len(result.branch_points), result.side_branches) == (1, [])
    assert "multiple" in result.message


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"mass": 2}, "without the option stability"),
        ({"stability": True, "mass": 0}, "not all zero"),
        ({"stability": True, "mass": np.eye(2)}, r"mass has shape \(2, 2\)"),
    ],
)
def test_a_bad_mass(options, words):
    with pytest.raises(ValueError, match=words):
        continuation(lorenz, np.zeros(3), (0, 2), options=options)


@pytest.mark.parametrize("cubic", [1, 0.1, 0.03])
def test_a_subcritical_side_branch_passes_its_fold(cubic):
    options = {"stability": True, "switch": True}
    result = continuation(lambda x, p: p * x + cubic * x**3 - x**5, [0.0], (-1, 1), options=options)
    folds = [[fold.p for fold in side.folds] for side in result.side_branches]
    assert_allclose(folds, [[-(cubic**2) / 4]] * 2, rtol=1e-6)
    assert all(side.unstable[1] == 1 for side in result.side_branches)


@pytest.mark.parametrize(
    ("fun", "span", "end"),
    [(lambda x, p: p * np.sin(x) - x, (1, 2), 0.0), (lambda x, p: 1 + p - x * x, (-1, 3), 2.0)],
    ids=["branch point", "fold"],
)
def test_stability_from_a_singular_start(fun, span, end):
    branch = continuation(fun, [0.0], span, options={"stability": True})
    assert branch.success
    assert_allclose([branch.last.p, *np.abs(branch.last.x)], [span[1], end], atol=1e-6)


@pytest.mark.parametrize("frequency", [1e5, 1e6])
def test_the_hopf_point_of_a_lightly_damped_resonator(frequency):
    def resonator(x, p):
        return [frequency * x[1], (p - 1) * x[1] - frequency * x[0]]

    branch = continuation(resonator, [0.0, 0.0], (0, 2.3), options={"stability": True})
    assert_allclose([point.p for point in branch.hopf_points], [1.0], rtol=1e-4)
