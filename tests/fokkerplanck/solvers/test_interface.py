"""Shapes, refusals, extension by users, and the convergence tool."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import special, stats
from threadpoolctl import threadpool_info, threadpool_limits

import fokkerplanck as fp
from fokkerplanck.solvers import (
    Basis,
    Estimate,
    Method,
    Problem,
    UnsupportedError,
    bernstein_coefficients,
    solve,
)

LINE = Problem((-1, 1), start=0.2, drift=0.3)
SQUARE = ((-1, 1), (-1, 1))
CORRELATED = Problem(SQUARE, start=(0, 0), diffusion=[[1, 0.5], [0.5, 1]])


@pytest.mark.parametrize(
    ("domain", "options", "message"),
    [
        ((1, 1), {}, "empty"),
        ((0, np.nan), {}, "domain must be"),
        ((0, np.inf), {"start": np.inf}, "outside the domain"),
        ((0, 1, 2), {}, "domain must be"),
        ((1, 2), {}, "outside the domain"),
        ((-1, 1), {"start": np.nan}, "outside the domain"),
        ((-1, 1), {"start": np.sin}, "negative"),
        ((-1, 1), {"diffusion": 0}, "positive definite"),
        ((-1, 1), {"diffusion": lambda x: x}, "positive definite"),
        ((-1, 1), {"drift": np.log}, "drift is not finite"),
        ((-1, 1), {"drift": math.sin}, "NumPy array"),
        ((-1, 1), {"drift": (1, 2)}, "drift must be a number"),
        ((-1, 1), {"drift": np.linspace(0, 1, 33)}, "drift must be a number"),
        ((-1, 1), {"drift": lambda x: 1j * x}, "drift must be real"),
        ((-1, 1), {"start": "middle"}, "start must be a point"),
        ((-1, 1), {"walls": "sticky"}, "sticky"),
        ((-1, 1), {"walls": {"top": "reflecting"}}, "the walls are low, high"),
        (SQUARE, {}, "2 coordinate"),
        (SQUARE, {"start": (0, 0), "diffusion": [[1, 1], [1, 1]]}, "positive definite"),
        (SQUARE, {"start": (0, 0), "diffusion": [[1, 0], [0.5, 1]]}, "symmetric"),
        (SQUARE, {"start": (0, 0), "diffusion": (1, 2)}, "2 x 2 matrix"),
        (SQUARE, {"start": (0, 0), "drift": lambda x, y: x}, "a pair"),
    ],
)
def test_a_bad_problem_names_its_fault(domain, options, message):
    with pytest.raises(ValueError, match=message):
        Problem(domain, **{"start": 0.0} | options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: solve(CORRELATED, "sine", terms=2000), "GB"),
        (lambda: solve(LINE, terms=10**7), "GB"),
        (lambda: solve(Problem(SQUARE, start=(0, 0)), "sine", terms=3000), "use fewer terms"),
        (lambda: solve(LINE, terms=1025), "more than 1,024 take too long"),
        (lambda: solve(LINE, tolerance="tight"), "tolerance must be a positive number"),
        (lambda: bernstein_coefficients(LINE, 1, terms=2.5), "positive integer"),
        (lambda: solve(LINE, terms=(4, 4)), "terms must be"),
        (lambda: solve(LINE, terms=2.5), "terms must be"),
        (lambda: solve(LINE, tolerance=0), "tolerance must be"),
        (lambda: solve(LINE, "euler"), "'bernstein', 'sine'"),
        (lambda: solve(LINE).density(0, 0), "t must be positive"),
        (lambda: solve(LINE).flux("low1", 1), "no wall"),
        (lambda: solve(LINE).joint_density(0, 1, scheme="complex"), "scheme must be"),
        (lambda: solve(CORRELATED).density([0, 0, 0], 1), "length 2"),
        (lambda: solve(Problem((0, 1), start=0.5, walls="reflecting")).joint_density(0.5, 1), "absorbing"),
    ],
)
def test_a_bad_request_names_its_fault(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    ("problem", "reason"),
    [
        (CORRELATED, "only at rho = 0"),
        (Problem((0, 1), start=0.5, drift=np.sin), "constant coefficients"),
        (Problem((0, 1), start=np.sin), "a point to start from"),
        (Problem((0, 1), start=0.5, drift=1, walls={"low": "reflecting"}), "drift with a reflecting wall"),
    ],
)
def test_images_say_why_they_cannot(problem, reason):
    with pytest.raises(UnsupportedError, match=reason):
        solve(problem, "images")


def test_broadcasting_and_the_edges_of_the_support():
    solution = solve(LINE)
    table = solution.density([[-2.0], [0.1], [np.nan]], [0.5, 1.0])
    assert table.value.shape == table.error.shape == (3, 2)
    assert (table.value[0] == 0).all() and np.isnan(table.value[2]).all()
    assert table.value[1, 1] == pytest.approx(float(solution.density(0.1, 1.0)), abs=1e-12)
    assert (solution.survival(0).value, solution.flux("low", 0).value) == (1, 0)
    assert np.asarray(solution.density([], 1.0)).shape == (0,)


@pytest.mark.parametrize(("problem", "shape"), [(LINE, (300,)), (CORRELATED, (300, 2))])
def test_scattered_pairs_equal_single_calls(problem, shape):
    random = np.random.default_rng(0)
    x, t = (
        random.uniform(-1, 1, shape),
        random.choice(random.uniform(0.5, 1, 300 if len(shape) == 1 else 3), 300),
    )
    solution = solve(problem, terms=8, tolerance=math.inf)
    singly = [solution.density(x[n], t[n]).value for n in range(5)]
    assert solution.density(x, t).value[:5] == pytest.approx(singly, abs=1e-13)


def test_a_doubtful_value_has_no_trustworthy_logarithm():
    log = Estimate(np.array([2.0, 1.0, -1.0, 0.0]), np.array([1.0, 1.5, 0.1, 0.0])).log()
    np.testing.assert_array_equal(log.value, [math.log(2), 0, np.nan, -np.inf])
    np.testing.assert_array_equal(log.error, [math.log(2), np.inf, np.inf, 0])


class PlainBernstein(Basis):
    name = "plain"

    def values(self, x, terms, absorbing, derivative):
        v, n = np.arange(1, terms + 1), terms + 1
        shifted = (
            stats.binom.pmf(v - derivative + j, n - derivative, x[:, None]) for j in range(derivative + 1)
        )
        return math.perm(n, derivative) * sum(
            (-1) ** j * math.comb(derivative, j) * b for j, b in enumerate(shifted)
        )


def test_a_users_basis_with_the_same_span_gives_the_same_answer():
    theirs, ours = (
        solve(CORRELATED, b, terms=(6, 7), tolerance=math.inf) for b in (PlainBernstein(), "bernstein")
    )
    assert theirs.joint_density((0.3, 0.1), 1).value == pytest.approx(
        ours.joint_density((0.3, 0.1), 1).value, 1e-8
    )


def test_an_unfit_basis_is_refused():
    with pytest.raises(ValueError, match="nearly dependent"):
        solve(LINE, PlainBernstein(), terms=48).density(0, 1)
    with pytest.raises(ValueError, match="vanish at absorbing ends"):
        solve(Problem((0, 1), start=0.5, walls="reflecting"), PlainBernstein(), terms=6).density(0, 1)


def test_a_users_method_gets_differences_for_free():
    class DensityOnly(Method):
        def prepare(self, problem, terms, tolerance):
            def evaluate(query):
                if query.walls:
                    self.refuse("has no derivatives")
                return solve(problem, "images").density(query.points[:, 0], query.times)

            return evaluate

    result = solve(LINE, DensityOnly(), tolerance=1e-3).joint_density(
        0.1, 1, scheme="finite-difference", halvings=4
    )
    assert abs(result.value - solve(LINE).joint_density(0.1, 1).value) < result.error


@pytest.mark.parametrize(
    "problem", [LINE, CORRELATED, Problem((-1, 1), start=0, walls={"low": "reflecting"})]
)
def test_bernstein_coefficients_sum_to_the_density(problem):
    table = bernstein_coefficients(problem, 1.0, terms=14)
    for _ in range(problem.dimension):
        v, n = np.arange(len(table)), len(table) - 1
        table = (special.comb(n, v) * 0.7**v * 0.3 ** (n - v)) @ table
    expected = solve(problem, terms=14, tolerance=math.inf).density(
        np.squeeze([0.4] * problem.dimension), 1.0
    )
    assert table == pytest.approx(expected.value, abs=1e-10)


def test_convergence_tabulates_and_plots_terms_and_steps():
    exact = math.exp(fp.ochl_logpdf(-0.1, -1.2, 0.8, 1.0, 0.3))
    table = fp.convergence(LINE, x=0.1, terms=(4, 8, 16), halvings=(0, 1), reference=exact)
    bernstein = [row for row in table.by_terms if row.method == "bernstein"]
    assert bernstein[0].error > 1e3 * bernstein[1].error > 1e6 * bernstein[2].error
    assert all(row.error <= row.estimate + 1e-15 for row in table.by_terms)
    assert table.by_step[0].error / table.by_step[1].error == pytest.approx(4, rel=0.01)
    assert "finite-difference" in str(table)
    assert [axis.get_xlabel() for axis in table.plot().axes] == ["terms per axis", "step"]


def test_convergence_lists_the_methods_that_refuse():
    table = fp.convergence(CORRELATED, quantity="survival", terms=(4, 8))
    assert "rho = 0" in table.refusals[0] and table.reference_source == "bernstein, 8 terms"


def test_solves_in_threads_agree_and_leave_blas_as_it_was():
    with threadpool_limits(2, user_api="blas"), ThreadPoolExecutor(4) as pool:
        before, solution, times = threadpool_info(), solve(LINE), np.linspace(0.5, 1, 12)
        assert list(map(float, pool.map(solution.survival, times))) == pytest.approx(
            solution.survival(times).value
        )
        assert threadpool_info() == before
