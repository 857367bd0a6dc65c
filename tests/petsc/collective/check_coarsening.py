"""The distributed numbering and coarsening, against SciPy on matrices that every rank knows whole."""

import numpy as np
import pytest
import scipy.sparse as sp
from petsc4py import PETSc
from scipy.sparse.csgraph import connected_components

from ratprec.petsc.parallel import distributed_graph as graphs
from ratprec.petsc.parallel.collective import Cleanup, Ranks
from ratprec.petsc.parallel.distributed_cycles import classical_cycle
from ratprec.petsc.parallel.distributed_graph import DistributedGraph
from ratprec.petsc.parallel.mats import distribute, gathered
from ratprec.petsc.parallel.numbering import Numbering

WORLD = PETSc.COMM_WORLD
SIDE = 14
# Who owns which node. The last two are as bad as partitions get.
PARTITIONS = {
    "strips": lambda n: np.arange(n) * WORLD.size // n,
    "scattered": lambda n: np.random.default_rng(0).integers(WORLD.size, size=n),
    "all on the last": lambda n: np.full(n, WORLD.size - 1),
}


@pytest.fixture(autouse=True)
def no_level_is_small(monkeypatch):
    monkeypatch.setattr(graphs, "SMALL", 0)
    monkeypatch.setattr(graphs, "FEW_FOR_EACH", 0)


def grid_laplacian(conductances):
    steps, identity = sp.csr_array(np.diff(np.eye(SIDE), axis=0)), sp.eye_array(SIDE)
    links = sp.vstack([sp.kron(steps, identity), sp.kron(identity, steps)], "csr")
    matrix = sp.csr_array(links.T @ sp.diags_array(conductances(links.shape[0])) @ links)
    matrix.eliminate_zeros()
    return matrix


def shared_out(matrix, partition):
    """The graph, its part of the matrix, and the whole matrix in PETSc's order."""
    nodes = Numbering.of_owners(PARTITIONS[partition](matrix.shape[0]), WORLD)
    order = np.argsort(nodes.numbers)
    return *DistributedGraph.of(matrix, nodes), matrix[order][:, order]


@pytest.mark.parametrize("seed", range(3))
def test_ghosts_get_the_values_of_their_owners(seed):
    common, mine = np.random.default_rng(seed), np.random.default_rng([seed, WORLD.rank])
    owners, table = common.integers(WORLD.size, size=60), common.standard_normal((60, 3))
    items = mine.permutation(np.flatnonzero((owners == WORLD.rank) | (mine.random(60) < 0.3)))
    whole = Numbering.by_keys(owners[items] == WORLD.rank, 7 * items, WORLD)
    values, allowed = table[items], table[items] > 0
    some, components = whole.subset(allowed[:, 0]), whole.components(allowed)
    assert (whole.size, some.size, components.size) == (60, np.sum(table[:, 0] > 0), np.sum(table > 0))
    for numbering, cleanup in (
        (whole, values),
        (some, values[allowed[:, 0]]),
        (Numbering.concatenated([components, whole]), np.append(values[allowed], values[:, 1])),
    ):
        np.testing.assert_array_equal(numbering.with_ghosts(cleanup[numbering.is_own]), cleanup)


@pytest.mark.parametrize("partition", PARTITIONS)
def test_bodies_are_found_across_ranks(partition):
    matrix = grid_laplacian(lambda n: 1.0 * (np.random.default_rng(1).random(n) < 0.45))
    graph, near, whole = shared_out(matrix, partition)
    labels = connected_components(whole)[1]
    sizes, is_member = np.bincount(labels)[labels][graph.numbers], whole.diagonal()[graph.numbers] > 0
    bodies = graph.bodies(near)
    np.testing.assert_array_equal(bodies > 0, is_member)
    np.testing.assert_array_equal(graph.totals_in(bodies, 1.0 * is_member)[is_member], sizes[is_member])
    assert graph.total(graph.best_in(bodies, near.diagonal()) & is_member) == np.sum(np.bincount(labels) > 1)


@pytest.mark.parametrize("partition", PARTITIONS)
def test_a_coarser_level_keeps_constants_and_is_the_galerkin_product(partition):
    matrix = grid_laplacian(lambda n: np.random.default_rng(2).lognormal(0, 2, n))
    graph, near, whole = shared_out(matrix, partition)
    P, kept = graph.prolongation(near, must_interpolate=np.ones(near.shape[0], dtype=bool))
    whole_P = gathered(distribute(P, graph.nodes, graph.nodes.subset(kept)))
    np.testing.assert_allclose(whole_P.sum(axis=1), 1, rtol=1e-10)
    assert whole_P.shape[1] < 0.8 * SIDE**2

    coarse, (product,), (origins,) = graph.coarser(P, kept, [near], [graph.numbers])
    expected = (whole_P.T @ whole @ whole_P).toarray()[np.ix_(coarse.numbers, coarse.numbers)]
    np.testing.assert_allclose(product.toarray(), expected, atol=1e-12 * whole.max())
    np.testing.assert_array_equal(whole_P.toarray()[origins, coarse.numbers], 1)


@pytest.mark.parametrize("partition", PARTITIONS)
def test_the_cycle_is_symmetric_and_contracts_whatever_the_contrast(partition):
    matrix = grid_laplacian(lambda n: np.where(np.arange(n) % 50 < 25, 1, 1e-8))
    matrix = sp.csr_array(matrix + sp.diags_array(matrix.diagonal() * (np.arange(SIDE**2) < SIDE)))
    graph, near, whole = shared_out(matrix, partition)
    # With A = LLᵀ, these are Ritz values of Lᵀ cycle L, on random directions that lean to the constant.
    factor = np.linalg.cholesky(whole.toarray())
    directions = np.linalg.qr(
        np.random.default_rng(3).standard_normal((SIDE**2, 8)) + factor.sum(axis=0)[:, None]
    )[0]
    loads = (factor @ directions).T
    with Cleanup() as cleanup:
        cycle = classical_cycle(graph, near, cleanup)
        responses = np.array(
            [Ranks(WORLD).all_gather(cycle(load[graph.numbers[graph.own]])) for load in loads]
        )
    projected = loads @ responses.T
    np.testing.assert_allclose(projected, projected.T, atol=1e-7)
    least, *_, greatest = np.linalg.eigvalsh(projected)
    assert 0.3 < least <= greatest < 1 + 1e-7
