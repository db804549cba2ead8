import numpy as np
import pytest
import scipy.sparse

from codedinv.protocol.errors import AccuracyError

from support.matrices import gaussian, positive_definite, relative_error
from support.simulation import World


def run(operation, a, b=None, **options):
    return World().run(operation, a, b, stragglers=2, **options)


@pytest.mark.parametrize("solver", ["cg", "sd"])
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("form", [np.array, scipy.sparse.csc_array])
@pytest.mark.parametrize("definite", [False, True])
def test_rtol_bounds_the_decoded_residual(rng, solver, is_complex, form, definite):
    a = positive_definite(rng, 30, is_complex)
    if not definite:
        a = gaussian(rng, 30, is_complex=is_complex) + 12 * np.eye(30)
    scales = np.logspace(-2, 2, 30)
    a *= np.outer(scales, scales)
    for operation, b in (("inv", np.eye(30)), ("solve", gaussian(rng, 30, 5))):
        x, report = run(operation, form(a), b, solver=solver, rtol=1e-7)
        assert relative_error(a @ x, b) == pytest.approx(report.residual, rel=0.01)
        assert report.residual <= 1e-7
        assert report.method == solver and report.replies_rejected == 0


@pytest.mark.parametrize("options, bound", [({}, 1e-11), ({"solver": "cg", "rtol": 1e-10}, 1e-9)])
def test_the_papers_matrices(rng, options, bound):
    for _ in range(5):
        square, tall = 50 * gaussian(rng, 100), gaussian(rng, 100, 50)
        assert relative_error(run("inv", square, **options)[0], np.linalg.inv(square)) <= bound
        for rounds in (1, 2, 3):
            x, _ = run("pinv", tall, rounds=rounds, **options)
            assert relative_error(x, np.linalg.pinv(tall)) <= bound


@pytest.mark.parametrize(
    "options",
    [{"max_iterations": 3}, {"rtol": 1e-17}, {"stop": "step", "epsilon": 1e-3}],
    ids=["too few steps", "below rounding", "the paper's rule stops early"],
)
def test_no_convergence_is_an_error_with_the_residual(rng, options):
    with pytest.raises(AccuracyError, match=r"did not converge.*residual[a-z ]* \d"):
        run("inv", 50 * gaussian(rng, 100), solver="cg", **options)


@pytest.mark.parametrize("solver, stop", [("cg", "step"), ("sd", "gradient")])
def test_the_papers_stopping_rules_tighten_with_epsilon(rng, solver, stop):
    a = gaussian(rng, 100, 50)
    loose, tight = (
        relative_error(run("pinv", a, solver=solver, stop=stop, epsilon=e)[0], np.linalg.pinv(a))
        for e in (1e-6, 1e-10)
    )
    assert tight < 1e-8 and tight < loose / 100
