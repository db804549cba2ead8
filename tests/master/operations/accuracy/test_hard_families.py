"""Hard families against exact answers. `python -m benchmarks.accuracy suite` draws many more."""

import numpy as np
import pytest
import scipy.sparse

from codedinv.protocol.errors import SingularError

from support import exact, hard
from support.matrices import gaussian, relative_error
from support.simulation import World


def each(families):
    return pytest.mark.parametrize("family", families, ids=lambda family: family.__name__)


def hold_to_the_promise(case, *cluster):
    x, report = case.run(*cluster)
    case.assert_accurate(x)
    case.assert_honest(x, report.digits)
    assert report.replies_rejected == 0
    return report


@each(hard.SQUARE + hard.RECTANGULAR)
def test_the_whole_scheme(family):
    for seed in range(12):
        hold_to_the_promise(hard.Case.draw(family, seed))


@each(hard.SQUARE)
def test_the_split_scheme_alone(no_fallback, family):
    for seed in range(6):
        hold_to_the_promise(hard.Case.draw(family, seed, 17, "split"))


@each(hard.SQUARE)
def test_the_shortcuts_for_large_matrices(monkeypatch, family):
    monkeypatch.setattr("codedinv.master.accuracy.solution.SMALL_ORDER", 0)
    for seed in range(3):
        hold_to_the_promise(hard.Case.draw(family, seed))


def test_noise_in_the_split_factors_does_not_make_a_right_result_look_wrong(no_fallback):
    for seed in (1, 2, 14, 19, 26, 29):
        assert hold_to_the_promise(hard.Case.draw(hard.penalty, seed, 17, "split")).digits > 13


def test_an_inverse_that_is_ill_conditioned_only_in_norm_keeps_its_digits():
    hold_to_the_promise(hard.Case.draw(hard.triangular, 54, 12), 32, 8)
    hold_to_the_promise(hard.Case.draw(hard.triangular, 39, 12, "split"))


def test_an_error_in_the_null_space_does_not_leak_into_a_short_column():
    hold_to_the_promise(hard.Case.draw(hard.underdetermined, 38, 20))


@pytest.mark.parametrize("scheme", ["whole", "split"])
def test_a_badly_conditioned_decoding_costs_a_small_inverse_no_digits(scheme):
    a = hard.tridiagonal(40, -1, 4, -1.5)
    runs = [World(seed, 16).run("inv", a, stragglers=4, scheme=scheme) for seed in range(4)]
    x, report = max(runs, key=lambda run: run[1].amplification)
    assert report.amplification > 30 and relative_error(x, exact.solve(a, np.eye(40))) < 3e-16


@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_array])
def test_units_do_not_change_the_accuracy_of_a_large_triangular_inverse(rng, form):
    plain = np.eye(520) - 0.5 * np.eye(520, k=1)
    rows, columns = hard.units(rng, (2, 520), 30)
    x, _ = World().run("inv", form(rows[:, None] * plain * columns), stragglers=2)
    assert np.abs(columns[:, None] * x * rows - np.linalg.inv(plain)).max() < 1e-12


def test_entries_that_matter_in_no_likely_units_are_not_chased_into_a_fallback(rng):
    plain = hard.tridiagonal(520, 0, 1, -0.3)  # its inverse decays over 270 decades
    plain[1::2, ::2] += 0.2 * np.eye(260)
    plain = plain[rng.permutation(520)][:, rng.permutation(520)]
    rows, columns = hard.units(rng, (2, 520), 5)
    x, report = World().run("inv", rows[:, None] * plain * columns, stragglers=2, scheme="split")
    assert hard.worst_error(columns[:, None] * x * rows, np.linalg.inv(plain)) < 1e-13
    assert report.scheme == "split" and report.refinements <= 15


@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_array])
def test_units_do_not_hide_a_singular_matrix(form):
    for seed in range(12):
        a = hard.singular_under_scaling(np.random.default_rng(seed), 5 + seed)
        with pytest.raises(SingularError):
            World(seed).run("solve" if seed % 2 else "inv", form(a), a[:, 0], stragglers=2)


@each(hard.SQUARE + hard.RECTANGULAR)
def test_each_assertion_fails_on_a_wrong_result(family):
    cases = [hard.Case.draw(family, seed, 9) for seed in range(6)]
    telling = [case for case in cases if case.libraries_error < 1e-4]
    assert telling
    for case in telling:
        case.assert_accurate(case.truth)
        case.assert_honest(case.truth, 16)
        one_entry = case.truth.copy()
        one_entry.flat[np.argmax(np.abs(one_entry))] *= 1 + 200 * case.libraries_error
        for wrong in (-case.truth, 0 * case.truth, np.nan * case.truth, one_entry):
            with pytest.raises(AssertionError, match="behind"):
                case.assert_accurate(wrong)
        with pytest.raises(AssertionError, match="claims"):
            case.assert_honest(case.truth * (1 + 1e-6), 7.1)


def test_the_exact_answers_are_exact(rng):
    chain = np.eye(9) - 1024 * np.eye(9, k=1)
    powers = np.triu(1024.0 ** -np.subtract.outer(range(9), range(9)))
    assert np.array_equal(exact.solve(1j * chain, np.eye(9)), -1j * powers)
    for a in (gaussian(rng, 7, 3, is_complex=True), gaussian(rng, 3, 7)):
        assert relative_error(exact.solve(a, np.eye(len(a))), np.linalg.pinv(a)) < 1e-14
