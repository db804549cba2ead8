"""What is not an array is refused for what it is, with what to pass in its place."""

import io
from collections import UserDict
from fractions import Fraction

import numpy as np
import pytest
from scipy.sparse import eye_array
from scipy.sparse.linalg import aslinearoperator, splu

import codedinv

EYE = eye_array(2, format="csc")


class OnAnotherDevice:
    def __init__(self, error):
        self.error = error

    def __array__(self, *_, **__):
        raise self.error("copy it to the host first")


@pytest.mark.parametrize("name", ["the matrix", "the right-hand side"])
@pytest.mark.parametrize(
    "given, words",
    [
        (aslinearoperator(EYE), r"is a LinearOperator.* need its entries.* @ numpy\.eye"),
        (splu(EYE), "is of type SuperLU, which is not an array; pass an array"),
        (np.negative, "is of type ufunc, which is not an array"),
        (UserDict(a=np.eye(2)), "is of type UserDict.* pass one of them"),
        (io.StringIO("1"), "is of type StringIO.*read_matrix"),
        (iter([[1]]), "is of type list_iterator.* make a list"),
        (np.array(EYE), "is a sparse matrix inside a NumPy array; pass its item"),
        ([EYE, EYE], "holds sparse matrices"),
        (OnAnotherDevice(TypeError), "is of type OnAnotherDevice.*copy it to the host"),
        (OnAnotherDevice(ValueError), "is of type OnAnotherDevice.*copy it to the host"),
        (Fraction(1, 2), "must have two dimensions"),
    ],
)
def test_the_refusal_says_what_it_is_and_what_to_do(monkeypatch, name, given, words):
    monkeypatch.setattr("codedinv.api.LocalCluster", None)
    with pytest.raises(ValueError, match=f"^{name} {words}"):
        codedinv.solve(*((given, np.ones(2)) if name == "the matrix" else (EYE, given)))
