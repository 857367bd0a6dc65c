"""Solutions that grow, for good or in passing, and a sample of the campaign against silent misses."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from benchmarks.campaign.families import FAMILIES
from benchmarks.campaign.references import by_fourier, by_mpmath, by_taylor, scalar_phi
from benchmarks.campaign.runs import of_family
from scipy.sparse.linalg import aslinearoperator
from truth import by_expm, noise, relative_error

import ratprec as rp
from ratprec import functions as fn

pytestmark = pytest.mark.skipif(np.finfo(np.longdouble).eps > 1e-18, reason="no long double")


def error(result, exact, v):
    return la.norm(result - exact) / max(la.norm(exact), la.norm(v))


def unstable_flow(size=200, h=0.5):
    """u_t + 2u_x = u_xx + 0.6u, with a pulse that is about to leave and faint noise behind it."""
    bands = [-1 / h**2 - 1 / h, 2 / h**2 - 0.6, -1 / h**2 + 1 / h]
    A = sp.diags_array(bands, offsets=[-1, 0, 1], shape=(size, size)).tocsr()
    return A, np.exp(-((h * np.arange(size) - 90) ** 2)) + 1e-8 * noise(size)


@pytest.mark.slow
@pytest.mark.usefixtures("with_and_without_dense")
@pytest.mark.parametrize("rtol", [1e-3, 1e-5, 1e-8])
def test_noise_that_a_flow_amplifies_is_not_lost(rtol):
    A, v = unstable_flow()
    f, exact = fn.exp(40), by_taylor(A, 0, 40, v)
    assert la.norm(exact) > 10 * la.norm(v)
    for result in (
        rp.funm_multiply(f, A, v, rtol=rtol),
        rp.funm_multiply(f, aslinearoperator(A), v, rtol=rtol),
        rp.Resolvents(A, rtol=rtol).apply(f, v),
    ):
        assert error(result, exact, v) <= rtol


@pytest.mark.usefixtures("with_and_without_dense")
@pytest.mark.parametrize("rtol", [1e-6, 1e-12])
@pytest.mark.parametrize(("core", "tail"), [(80, 60), (40, 12)])
def test_a_node_far_from_a_dense_core(core, tail, rtol):
    links = np.eye(core + tail, k=1)
    links[:core, :core] = np.triu(np.ones((core, core)), 1)
    W, v = sp.csr_array(links + links.T), np.eye(core + tail)[-1]
    exact = by_taylor(-W, 0, 1, v)
    assert error(rp.funm_multiply(np.exp, W, v, rtol=rtol), exact, v) <= rtol
    assert error(rp.Resolvents(-W, rtol=rtol).apply(fn.exp(1), v), exact, v) <= rtol


@pytest.mark.usefixtures("with_and_without_dense")
@pytest.mark.parametrize("solver", ["auto", "direct"])
def test_a_growing_callable_is_measured_against_its_result(solver):
    """On the lowest mode exp(10x) is about 1, and on the highest 2e17, which rounding errors excite."""
    A = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(50, 50))
    v = np.sin(np.pi * np.arange(1, 51) / 51)
    result = rp.funm_multiply(lambda x: np.exp(3 * x), A, v, solver=solver)
    assert error(result, by_taylor(-A, 0, 3, v), v) <= 1e-6
    with pytest.raises(rp.AccuracyError):
        rp.funm_multiply(lambda x: np.exp(10 * x), A, v, solver=solver)


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_a_sample_of_the_campaign(family):
    runs = list(of_family(family, False, range(3), rtols=[1e-3, 1e-9]))
    assert [run for run in runs if run.verdict == "missed"] == []
    assert all(run.verdict == "right" for run in runs if run.group == "small" and run.rtol == 1e-3)


@pytest.mark.parametrize("family", ["birth and death", "adjacency matrices", "symmetric exchange"])
def test_a_sample_of_the_campaign_beyond_the_dense_route(family):
    assert {run.verdict for run in of_family(family, True, [0], rtols=[1e-6])} == {"right"}


@pytest.mark.parametrize("k", [0, 1])
def test_the_references_agree_with_each_other(k):
    A, v = la.circulant([3, -2, 0, 0, -0.5]), noise(5)
    answers = by_mpmath(A, k, 2) @ v, by_taylor(A, k, 2, v), by_fourier(lambda x: scalar_phi(k, -2 * x), A, v)
    for answer in answers:
        assert relative_error(answer, by_expm(k, 2, A, v)) < 1e-14


@pytest.mark.parametrize("is_directed", [False, True])
def test_resolvents_give_the_communicability_of_a_large_graph_with_a_dense_core(is_directed):
    size, core, tail = 2100, 80, 60
    links = np.eye(core + tail, k=1)
    links[:core, :core] = 1
    links = np.triu(links, 1)
    near = links + (0.9 if is_directed else 1) * links.T
    path = sp.eye_array(size - len(near), k=1)
    W, v = sp.block_diag([near, path + path.T], format="csr"), np.zeros(size)
    v[len(near) - 1] = 1
    exact, term = v.copy(), v
    for k in range(1, 400):  # all terms are positive
        term = W @ term / k
        exact += term
    assert error(rp.Resolvents(W, rtol=1e-8).apply(np.exp, v), exact, v) <= 1e-8
