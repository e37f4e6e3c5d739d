"""The generator plants true answers, each of its judges can fail, and its first calls pass."""

import itertools
import os
import warnings
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from generated import calls, families, fits, judging, objectives, runner, systems, truth
from generated.records import Record
from generated.rewriting import first_written
from numpy.testing import assert_allclose
from scipy.optimize import OptimizeWarning

import scipy_nl_ext

PLANTED = [seed for seed in range(4 * len(families.ROTA)) if families.is_planted(seed)]


@pytest.mark.parametrize("seed", PLANTED)
def test_the_answer_is_planted_and_the_derivatives_are_exact(seed):
    written = families.trial(seed).written
    problem = replace(written.problem, bounds=None)
    written, z = replace(written, problem=problem), problem.answer
    assert_allclose(written.z(written.x(z)), z, atol=1e-8)
    step = 1e-5 * np.random.default_rng(0).normal(size=z.size)
    pairs = [(problem.model, problem.jac)]
    pairs += [(lambda z: problem.jac(z)[0], problem.hess)] * bool(problem.hess)
    for function, derivative in pairs:
        change = (function(z + step) - function(z - step)) / 2
        assert_allclose(derivative(z) @ step, change, rtol=1e-6, atol=1e-11)
    if not problem.parameters:
        sound = truth.distance(written, z) < 1e-9
        assert set(np.flatnonzero(~sound)) == set(problem.spoiled)


@pytest.mark.parametrize("seed", range(3 * len(families.ROTA)))
@pytest.mark.slow
def test_a_generated_call_has_no_fault(seed):
    assert families.record(seed).faults == []


def drawn(draw, wanted):
    problems = (draw(np.random.default_rng(seed)) for seed in itertools.count())
    return next(problem for problem in problems if wanted(problem) and problem.bounds is None)


SYSTEM = drawn(systems.dense_system, lambda p: p.name == "cubic" and p.start.size == 3)
FIT = drawn(fits.dense_fit, lambda p: p.name == "decay" and p.noise)
OBJECTIVE = drawn(objectives.dense_wells, lambda p: "quartic" in p.name and p.start.size == 2)
BLOCKS = drawn(systems.block_system, lambda p: "3 with no root" in p.name and "cubic" in p.name)
PARAMETRIC = drawn(systems.parametric_system, lambda p: p.start.size < 6)
CASES = {
    "root": (calls.root, SYSTEM, "dense"),
    "blocks": (calls.root, BLOCKS, "sparsity"),
    "least_squares": (calls.least_squares, FIT, "dense"),
    "curve_fit": (calls.curve_fit, FIT, "none"),
    "minimize": (calls.minimize, OBJECTIVE, "gradient"),
    "sensitivity": (calls.sensitivity, PARAMETRIC, "none"),
}


def kinds(case, doctor=lambda ours: {}, **rewriting):
    """The kinds of fault once `doctor` has changed some fields of a true outcome."""
    front_end, problem, form = CASES[case]
    written = replace(first_written(problem, form), changes=("doctored",), **rewriting)
    trial = judging.Trial(front_end, written)
    ours = trial.call().outcome(scipy_nl_ext)
    ours.update(doctor(ours))
    with np.errstate(all="ignore"):
        trial.ours = trial.measured(ours)
    return {fault.kind for fault in trial.record().faults}


def times(field, factor):
    return lambda ours: {field: ours[field] * factor}


def failed(ours):
    return {"success": False, "converged": False}


def warned(category):
    return lambda ours: {"warnings": [SimpleNamespace(category=category, message="careful")]}


@pytest.mark.parametrize("case", CASES)
def test_a_true_result_has_no_fault(case):
    assert kinds(case) == set()


@pytest.mark.parametrize(
    ("case", "doctor", "kind"),
    [
        ("root", times("x", 1.0001), "false success"),
        ("root", times("x", np.nan), "false success"),
        ("root", failed, "fails where SciPy succeeds"),
        ("root", lambda ours: {"fun": ours.fun + 1e-9}, "inconsistent field"),
        ("root", lambda ours: failed(ours) | {"converged": [True, False, True]}, "block split"),
        ("root", lambda ours: {"converged": False}, "inconsistent field"),
        ("root", times("nfev", 2), "wrong count"),
        ("root", times("njev", 0), "wrong count"),
        ("root", warned(RuntimeWarning), "warning"),
        ("root", lambda ours: {"error": ValueError()}, "exception"),
        ("blocks", lambda ours: {"converged": ours.converged | True}, "false success"),
        ("blocks", times("converged", False), "sound block fails"),
        ("least_squares", times("x", 1.01), "false success"),
        ("least_squares", times("cost", 2), "inconsistent field"),
        ("least_squares", lambda ours: {"grad": ours.grad + 1e-3}, "inconsistent field"),
        ("least_squares", times("jac", 1.03), "wrong jac"),
        ("curve_fit", times("pcov", 1.05), "wrong covariance"),
        ("curve_fit", times("pcov", np.inf), "wrong covariance"),
        ("curve_fit", times("pcov", np.eye(3)), "wrong covariance"),
        ("curve_fit", warned(OptimizeWarning), "covariance withheld"),
        ("minimize", lambda ours: {"x": ours.x + 0.1}, "false success"),
        ("minimize", lambda ours: {"x": ours.x + 1e-3}, "worse than SciPy"),
        ("minimize", lambda ours: {"jac": ours.jac + 0.1}, "wrong jac"),
        ("sensitivity", times("dxdp", 1.03), "wrong sensitivity"),
        ("sensitivity", lambda ours: {"success": False}, "fails when rewritten"),
    ],
)
def test_a_doctored_result_has_its_fault(case, doctor, kind):
    assert kind in kinds(case, doctor)


@pytest.mark.parametrize(
    ("scipy_is_right", "message", "expected"),
    [
        (True, "hess_inv is rough", {"hess_inv worse than SciPy's"}),
        (False, "", {"hess_inv wrong in silence"}),
        (False, "hess_inv is rough", set()),
    ],
)
def test_a_wrong_inverse_hessian(monkeypatch, scipy_is_right, message, expected):
    monkeypatch.setattr(judging, "is_right_in_scipy", lambda *_: scipy_is_right)
    changes = times("hess_inv", 1.1)
    assert kinds("minimize", lambda ours: changes(ours) | {"message": message}) == expected


def test_a_distant_origin_excuses_no_error_of_a_tenth_of_a_width():
    found = kinds("root", lambda ours: {"x": ours.x + 0.1}, origin=np.full(3, 1e7))
    assert "coarse answer" in found
    assert "false success" not in found


def test_another_root_is_no_false_success_but_is_not_scipys():
    problem = systems.planted("two roots", np.square, np.array([2.0]), np.array([1.0]))
    trial = judging.Trial(calls.root, first_written(problem, "none"))
    ours = trial.call().outcome(scipy_nl_ext)
    ours.x *= -1
    trial.ours = trial.measured(ours)
    assert [fault.kind for fault in trial.record().faults] == ["worse than SciPy"]
    trial.theirs, trial.plain = None, judging.Trial(calls.root, trial.written).ours
    assert [fault.kind for fault in trial.record().faults] == ["other answer when rewritten"]


def test_a_library_that_misbehaves_is_seen():
    def least_squares(fun, x0, bounds):
        fun(bounds[1] + 1)
        x0 += 1
        warnings.warn("careful", RuntimeWarning, stacklevel=1)
        raise KeyError

    problem = replace(FIT, bounds=FIT.start + np.array([[-1], [1]]))
    trial = judging.Trial(calls.least_squares, first_written(problem, "none"))
    trial.ours = trial.measured(trial.call().outcome(SimpleNamespace(least_squares=least_squares)))
    found = {fault.kind for fault in trial.record().faults}
    assert found == {"exception", "warning", "input changed", "outside bounds"}


def dies_at_one(seed):
    return os._exit(3) if seed == 1 else Record(seed)


@pytest.mark.slow
def test_a_crash_is_the_fault_of_its_seed():
    records = runner.guarded([0, 1, 2], dies_at_one)
    assert [record.seed for record in records] == [0, 1, 2]
    assert [record.faults for record in records] == [[], [("crash", "exit code 3")], []]


@pytest.mark.parametrize("faults", [[], [judging.Fault("false success", "far off")]])
def test_the_command_fails_on_a_fault(monkeypatch, capsys, faults):
    def records(seeds, processes):
        return [Record(seed, families.family_of(seed), faults=faults) for seed in seeds]

    monkeypatch.setattr(runner, "records", records)
    assert runner.main(["0", str(len(families.ROTA)), "--family", "fsolve"]) == len(faults)
    assert capsys.readouterr().out.count("far off") == len(faults)


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("family", families.LATER)
@pytest.mark.slow
def test_calls_of_the_later_families_have_no_fault(family, seed):
    assert not families.record(families.LATER[family][0] + seed).faults


@pytest.mark.parametrize("seed", [502567, 506780, 508327, 509733])
def test_a_fit_goes_on_where_scipys_differences_overflow(seed):
    assert "exception" not in [fault.kind for fault in families.record(seed).faults]


#: Calls beyond the first ones, each with what it needs of the package.
RARE_CALLS = {
    601192: "a saturating term is no noise, in a sensitivity",
    602309: "nor in single precision",
    607659: "nor in a covariance",
    603990: "a slope of zero at a minimum is not lost in rounding",
    605076: "a block whose column is lost in rounding has not converged",
    601385: "a small unknown may pass through zero when nothing is left to gain",
    601402: "a noisy gradient is extrapolated",
    603962: "a fit beside a far origin settles against its first residual",
    600935: "rounding holds a block at its root",
    601511: "a block that starts where its Jacobian is zero is found",
    607668: "rows in the tail of a peak are not taken for spoilt ones",
    605215: "a variable that ends at zero keeps its place in the Hessian",
    602455: "a double root is perturbed to both sides",
    703579: "a double root is within a forward difference step",
    703434: "a tiny unknown takes a step that suits its sensitivity",
    702377: "an exact curvature stands, though its variable is at zero",
    703498: "a forward difference that is lost in rounding shows no minimum",
    4000700119: "a side branch is not the main one, where that curves towards it",
    4000700566: "a side branch is sought nearer, where F is nearly linear",
}


@pytest.mark.parametrize("seed", RARE_CALLS)
@pytest.mark.slow
def test_a_rare_call_is_solved_with_no_fault(seed):
    record = families.record(seed)
    assert record.solved, RARE_CALLS[seed]
    assert not record.faults, RARE_CALLS[seed]


@pytest.mark.parametrize("seed", [605524, 702564], ids=["mixed units", "NaN among blank blocks"])
@pytest.mark.slow
def test_a_rare_call_is_no_false_success(seed):
    assert "false success" not in [fault.kind for fault in families.record(seed).faults]


#: Each of these calls goes wrong if one clause of some rule is taken out.
DELICATE_CALLS = """
    131 138 152 154 167 168 174 227 240 250 254 262 276 300 351 352 354 382 434 492 507 526 566
    567 568 570 607 616 621 622 738 750 775 780 804 815 830 842 848 851 887 909 927 966 979 1030
    1068 1069 1070 1072 1074 1097 1102 1103 1104 1123 1125 1128 1175 1180 1182 1191 1195 1217
    1231 1232 1237 1243 1289 1306 1319 1325 1362 1369 1372 1397 1487 1523 1538 1588 1680 1714
    1720 1757 1785 1790 1806 1809 1840 1847 1895 1936 1967 1969 1986 2023 2032 2046 2075 2076
    2102 2110 2111 2140 2147 2154 2165 2188 2219 2259 2260 2289 2291 2292 2319 2326 2327 2329
    2352 2388 2391 2393 2400 2404 2415 2437 2442 2455 2479 2495 2499 2504 2539 2540 2549 2594
    2615 2616 2618 2652 2692 2693 2732 2757 2764 2787 2790 2802 2846 2872 2881 2884 2903 2910
    2927 2939 2945 2996 2998 1000000022 1000000027 1000000035 1000000038 1000000042 1000000105
    2000000021 2000000048 2000000056 2000000059 2000000068 2000000070 2000000081 3000000027
    3000000044 3000000085 3000000107 4000000020 4000000026 4000000043 4000000044 4000000047
    4000000049 4000000055 4000000062 4000000073 4000000084 4000000089 4000000101 4000000117
"""


@pytest.mark.slow
@pytest.mark.parametrize("seed", [int(seed) for seed in DELICATE_CALLS.split()])
def test_a_delicate_call_is_solved_with_no_fault(seed):
    record = families.record(seed)
    assert record.solved
    assert not record.faults
