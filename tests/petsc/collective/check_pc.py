import gc
import re

import numpy as np
import pytest
import scipy.sparse as sp
from distributed import (
    BY_OPTIONS,
    builds,
    distribute,
    gathered,
    options,
    own_rows,
    solved,
    solver,
    text_of,
    vec,
)
from petsc4py import PETSc
from truth import elements, noise

from ratprec import functions as fn
from ratprec.petsc import RationalPC, Resolvents, attach_mass
from ratprec.petsc._garbage import collect

PENCIL, ROOT = elements(16), fn.power(-0.5)
G = noise(PENCIL.size)


def matrices():
    A, M = distribute(PENCIL.A), distribute(PENCIL.M)
    attach_mass(A, M)
    return A, M


def root_of_the_pencil():
    return distribute(sp.csr_array(PENCIL.mass @ PENCIL.operator(fn.power(0.5)) @ PENCIL.mass))


@pytest.mark.parametrize("kind", ["cg", "minres"])
def test_from_options_alone(kind, tmp_path):
    with options(**BY_OPTIONS):
        ksp = solver(root_of_the_pencil(), matrices()[0], kind=kind)
    np.testing.assert_allclose(solved(ksp, G), PENCIL.operator(ROOT) @ G, atol=1e-5)
    assert ksp.getConvergedReason() > 0
    assert ksp.getIterationNumber() <= 12
    if text := text_of(ksp.view, tmp_path):
        assert all(word in text for word in ("power(-0.5)", "poles: -", "condition number", "gamg"))


def test_it_is_spd_and_close_for_every_K():
    A, M = matrices()
    pc = solver(A, A, context := RationalPC(Resolvents(A, M), ROOT)).getPC()
    pc.setUp()
    before, modes = builds(), PENCIL.vectors[:, [0, 1, 30, 100, 224]]
    for K in (1e-10, 1e-3, 1):
        context.update(f := fn.darcy_stokes(1, K))
        images = []
        for mode in modes.T:
            pc.applyTranspose(vec(PENCIL.M @ mode), y := vec(0 * mode))
            images.append(gathered(y))
        roots = np.sqrt(f(PENCIL.values[[0, 1, 30, 100, 224]]))
        projected = images @ PENCIL.mass @ modes / np.outer(roots, roots)
        np.testing.assert_allclose(projected, projected.T, atol=1e-9)
        assert 0.7 < np.linalg.eigvalsh(projected)[0] < np.linalg.eigvalsh(projected)[-1] < 1.4
    assert builds() == before


@pytest.mark.parametrize("given", [False, True])
def test_only_changed_entries_rebuild(given):
    (A, M), outer = matrices(), root_of_the_pencil()
    ksp = solver(
        outer, A, context := RationalPC(Resolvents(A, M) if given else None, ROOT, exact=True), "preonly"
    )
    first, resolvents = solved(ksp, G), context.resolvents
    assert PENCIL.error(ROOT, np.linalg.solve(PENCIL.mass, G), first) <= 1e-6
    outer.scale(3)
    A.assemble()
    ksp.setOperators(outer, A.copy() if given else A)
    np.testing.assert_array_equal(solved(ksp, G), first)
    assert context.resolvents is resolvents
    for matrix, factor in ((A, 2), (M, 4)):
        A.scale(2)  # a new state, but in the end the same entries
        A.scale(0.5)
        matrix.scale(4)
        np.testing.assert_allclose(factor * solved(ksp, G), first, atol=1e-5 * abs(first).max())


@pytest.mark.parametrize("nested", [True, False])
def test_inside_a_fieldsplit(nested):
    size, A = PENCIL.size, matrices()[0]
    identity, rows = distribute(sp.eye_array(size)), own_rows(size)
    operator = PETSc.Mat().createNest([[identity, None], [None, root_of_the_pencil()]])
    index_sets = operator.getNestISs()[0]
    if nested:
        ksp = solver(operator, PETSc.Mat().createNest([[identity, None], [None, A]]))
    else:
        ksp = solver(operator.convert("aij", PETSc.Mat()), None)
        index_sets[1].compose("pmat", A)
    ksp.getPC().setType("fieldsplit")
    ksp.getPC().setFieldSplitIS(*zip("ab", index_sets, strict=True))
    b, x = (PETSc.Vec().createMPI((2 * len(G[rows]), 2 * size)) for _ in range(2))
    b.array[:] = np.tile(G[rows], 2)
    with options(
        pc_fieldsplit_type="additive",
        fieldsplit_a_pc_type="jacobi",
        **{f"fieldsplit_b_{k}": v for k, v in BY_OPTIONS.items()},
    ):
        ksp.setFromOptions()
        ksp.solve(b, x)
    assert ksp.getIterationNumber() <= 12
    np.testing.assert_allclose(x.array[len(G[rows]) :], (PENCIL.operator(ROOT) @ G)[rows], atol=1e-4)


@pytest.mark.parametrize("explicitly", [True, False])
def test_nothing_leaks(explicitly, tmp_path):
    def alive():
        gc.collect()
        collect(PETSc.COMM_WORLD)
        rows = re.findall(
            r"^ +([A-Za-z][A-Za-z ]+?) +(\d+) +(\d+)(?: +\d+ +[\d.]+)?$",
            text_of(PETSc.Log.view, tmp_path) or "",
            re.M,
        )
        assert rows or PETSc.COMM_WORLD.rank
        return {name: int(made) - int(freed) for name, made, freed in rows if name != "Viewer"}

    def use():
        A, M = matrices()
        R = Resolvents(A, M, rtol=1e-2)
        ksp = solver(R.operator(ROOT), A, RationalPC(f=fn.power(0.5)), "preonly")
        solved(ksp, G)
        if explicitly:
            ksp.destroy()
            R.destroy()

    builds()
    use()
    alive()
    before = alive()
    use()
    use()
    alive()
    assert alive() == before
