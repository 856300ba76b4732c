"""The dense algebra of Blender's own process, on SciPy's routines as on NumPy's."""

import os
import sys

import numpy as np
import pytest
from scipy import linalg

from opthandles.solver import blas


@pytest.fixture(autouse=True)
def without_blas(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(blas, "numpy_has_blas", lambda: False)
        blas._scipy_linalg.cache_clear()
        yield patch
    blas._scipy_linalg.cache_clear()


@pytest.mark.parametrize("dtypes", ["dd", "ff", "fd"])
@pytest.mark.parametrize("layout", [np.ascontiguousarray, np.asfortranarray, lambda a: a[::-1]])
@pytest.mark.parametrize(
    "shapes",
    [
        ((7, 5), (5, 3)),
        ((7, 5), (5,)),
        ((5,), (5, 3)),
        ((5,), (5,)),
        ((1, 1), (1,)),
        ((7, 0), (0, 3)),
    ],
)
def test_products_equal_numpys(shapes, layout, dtypes):
    rng = np.random.default_rng(0)
    left, right = (
        layout(rng.normal(size=s).astype(t)) for s, t in zip(shapes, dtypes, strict=True)
    )
    found, expected = blas.product(left, right), left @ right
    assert blas._scipy_linalg() is linalg
    assert (found.shape, found.dtype) == (expected.shape, expected.dtype)
    assert np.allclose(found, expected, atol=1e-5)


def test_solves_and_eigenvalues_equal_numpys():
    matrix, right = np.random.default_rng(0).normal(size=(2, 6, 6))
    for load in (right, right[0]):
        assert np.allclose(blas.solve(matrix, load), np.linalg.solve(matrix, load))
    values, vectors = blas.eigh(matrix + matrix.T)
    assert np.allclose((vectors * values) @ vectors.T, matrix + matrix.T)
    with pytest.raises(np.linalg.LinAlgError):
        blas.solve(np.ones((2, 2)), np.ones(2))


def test_a_scipy_that_does_not_load_leaves_numpy(monkeypatch):
    monkeypatch.setitem(sys.modules, "scipy", None)
    assert blas.product(np.eye(2), np.array([3.0, 4.0])).tolist() == [3, 4]
    assert blas._scipy_linalg() is None


def test_this_numpy_is_known_for_what_it_is(without_blas):
    without_blas.undo()
    assert blas.numpy_has_blas() == (not os.environ.get("OPTHANDLES_NO_BLAS"))
