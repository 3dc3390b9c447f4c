"""What stands in for a BLAS in numpy, for threadpoolctl and for psutil."""

import ctypes
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from chronokrige.core.errors import ChronoKrigeError
from chronokrige.core.runtime import blas, memory, triangular

LAYOUTS = {
    "plain": lambda a: a,
    "transposed": lambda a: np.ascontiguousarray(a.swapaxes(-1, -2)).swapaxes(-1, -2),
    "slice": lambda a: np.concatenate([a, a], axis=-1)[..., : a.shape[-1]],
    "strided": lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
    "reversed": lambda a: a[..., ::-1, :],
    "repeated row": lambda a: np.broadcast_to(a[..., :1, :], a.shape),
    "single": lambda a: a.astype("float32"),
    "whole": lambda a: (a * 9).astype(int),
}
SHAPES = [
    ((30, 40), (40, 50)),
    ((130, 90), (90, 110)),
    ((1, 200), (200, 70)),
    ((200, 70), (70, 1)),
    ((100, 1), (1, 100)),
    ((3, 1, 30, 40), (2, 40, 50)),
    ((0, 30, 40), (40, 50)),
]


@pytest.fixture(autouse=True)
def without_numpy_blas(monkeypatch):
    monkeypatch.setattr(blas, "numpy_has_blas", lambda: False)


@pytest.mark.parametrize("shapes", SHAPES, ids=str)
def test_products_equal_numpys(shapes):
    random = np.random.default_rng(0)
    for left in LAYOUTS.values():
        for right in LAYOUTS.values():
            first, second = (
                left(random.normal(size=shapes[0])),
                right(random.normal(size=shapes[1])),
            )
            found, expected = blas.matmul(first, second), first @ second
            assert (found.dtype, found.shape) == (expected.dtype, expected.shape)
            np.testing.assert_allclose(found, expected, atol=500 * np.spacing(found.dtype.type(1)))


def test_out_is_filled_and_a_mismatch_is_refused():
    first, out = np.ones((30, 40)), np.zeros((30, 60))
    blas.matmul(first, first.T, out=out[:, ::2])
    assert (out[:, ::2] == 40).all()
    assert not out[:, 1::2].any()
    with pytest.raises(ValueError, match="mismatch"):
        blas.matmul(first, first)


def test_openblas_is_kept_to_one_thread_without_threadpoolctl(monkeypatch):
    threadpoolctl = pytest.importorskip("threadpoolctl")

    def threads():
        pools = threadpoolctl.threadpool_info()
        return {pool["num_threads"] for pool in pools if pool["internal_api"] == "openblas"}

    monkeypatch.setattr(blas, "_controller", lambda: None)
    if not threads():
        pytest.skip("There is no OpenBLAS.")
    with threadpoolctl.threadpool_limits(2):
        restore = blas.limit_threads()
        assert threads() == {1}
        restore()
        assert threads() == {2}


def test_windows_is_asked_for_its_memory(monkeypatch):
    def answer(status):
        words = ctypes.cast(status, ctypes.POINTER(ctypes.c_uint64))
        words[1] = 12_345
        return words[0] == 64  # Windows fails a record that does not give its own size.

    kernel = SimpleNamespace(GlobalMemoryStatusEx=answer)
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(kernel32=kernel), raising=False)
    monkeypatch.delattr("os.sysconf")
    assert memory.machine_memory() == 12_345


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
@pytest.mark.parametrize("size", [1, 7, 300])
def test_triangular_routines_equal_plain_products(size, layout):
    random = np.random.default_rng(0)
    rows, other = random.normal(size=(size + 5, size)), layout(random.normal(size=(size, 3)))
    matrix = rows.T @ rows + np.eye(size)
    lower, close = np.linalg.cholesky(matrix), partial(np.testing.assert_allclose, atol=1e-9)
    factor = triangular.cholesky(matrix.copy())  # the matrix stays above its diagonal
    close(np.tril(factor), lower)
    close(triangular.whitener_of(np.asfortranarray(matrix)), np.linalg.inv(lower))
    inverse, log_determinant = triangular.invert(np.tril(matrix))
    close(inverse, np.linalg.inv(matrix))
    close(log_determinant, np.linalg.slogdet(matrix)[1])
    for transposed, side in ((False, lower), (True, lower.T)):
        close(triangular.lower_times(factor, other, transposed), side @ other)
        close(triangular.lower_solve(factor, other, transposed), np.linalg.solve(side, other))
    other = other.astype(float, copy=False)
    close(triangular.add_gram(matrix.copy(), other.T, -2.0), matrix - 2 * other @ other.T)


def test_a_matrix_without_a_factor_is_refused():
    with pytest.raises(np.linalg.LinAlgError):
        triangular.invert(np.array([[1.0, 2.0], [2.0, 1.0]]))


@pytest.fixture
def build_scipy(monkeypatch):
    """Stands in for a scipy whose integers have another C type, and whose dpotrf is given."""

    def forget():
        for cached in (blas.integer_type, blas._routine, blas._constant):
            cached.cache_clear()

    def build(integer, potrf):
        def exported(name):
            signature = real(name)[0].replace("int *", f"{integer} *")
            return signature, ctypes.cast(potrf, ctypes.c_void_p).value

        monkeypatch.setattr(blas, "_exported", exported)
        forget()

    real = blas._exported
    yield build
    forget()


WIDE_POTRF = ctypes.CFUNCTYPE(None, ctypes.c_char_p, *[ctypes.POINTER(ctypes.c_int64)] * 4)


def test_a_scipy_with_64_bit_integers_gets_them_and_is_heard(build_scipy):
    sizes = []

    @WIDE_POTRF
    def potrf(side, size, matrix, step, info):
        sizes.append((size[0], step[0]))
        info[0] = 2**32  # zero in its lower half

    build_scipy("int64_t", potrf)
    blas.call("potrf", np.dtype(float), b"U", 2**40, np.eye(1), -1, np.zeros(1, np.int64))
    with pytest.raises(np.linalg.LinAlgError):
        triangular.cholesky(np.eye(3))
    assert sizes == [(2**40, -1), (3, 3)]


def test_an_unknown_integer_type_is_refused_before_any_call(build_scipy):
    calls = []
    build_scipy("blas_int", WIDE_POTRF(lambda *arguments: calls.append(arguments)))
    for job in (triangular.cholesky, lambda square: blas.matmul(square, square)):
        with pytest.raises(ChronoKrigeError, match="'blas_int', whose size is not known"):
            job(np.eye(200))
    assert not calls
