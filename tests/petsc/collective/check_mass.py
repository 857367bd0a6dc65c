"""An attached mass reaches the PC, or the user is told that it has not."""

import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from distributed import EXACT, configured, distribute, gathered, options, solved, solver, text_of, vec
from petsc4py import PETSc
from truth import Eigen, elements, noise, relative_error

from ratprec import functions as fn
from ratprec.petsc import attach_mass

PENCIL, ROOT = elements(6), fn.power(-0.5)
G = noise(PENCIL.size)
WITH_MASS, WITHOUT = (pencil.operator(ROOT) @ G for pencil in (PENCIL, Eigen(PENCIL.A)))
QUICK = EXACT | {"pc_rational_rtol": 1e-3}


@pytest.fixture(autouse=True)
def warnings_are_errors():
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        yield


def with_mass():
    attach_mass(A := distribute(PENCIL.A), distribute(PENCIL.M))
    return A


def copy_of_a_destroyed_original():
    B = (A := with_mass()).copy().copy()
    A.destroy()
    return B


def with_a_new_pattern():
    attach_mass(A := distribute(sp.eye_array(PENCIL.size)), distribute(PENCIL.M))
    A.axpy(1.0, distribute(PENCIL.A - sp.eye_array(PENCIL.size)))
    return A


def copy_before_another_mass():
    B = (A := with_mass()).copy()
    attach_mass(A, vec(np.ones(PENCIL.size)))
    return B


@pytest.mark.parametrize("make", [copy_of_a_destroyed_original, with_a_new_pattern, copy_before_another_mass])
def test_it_survives(make, tmp_path):
    ksp = configured(make(), **QUICK)
    assert relative_error(solved(ksp, G), WITH_MASS) < 2e-3
    if text := text_of(ksp.view, tmp_path):
        assert "mass: a Mat" in text


def test_a_lost_mass_is_a_warning(tmp_path):
    A = with_mass().convert("baij", PETSc.Mat())
    with pytest.warns(UserWarning, match="M = I.*-pc_rational_identity_mass"):
        solved(ksp := configured(A, **QUICK), G)
    if text := text_of(ksp.view, tmp_path):
        assert "mass: the identity" in text
    assert (
        relative_error(solved(configured(with_mass(), **QUICK, pc_rational_identity_mass=None), G), WITHOUT)
        < 2e-3
    )


def test_the_matrices_of_a_dm_do_not_share_a_mass():
    grid = PETSc.DMDA().create([12], stencil_width=1)
    A, other, mass, load = grid.createMat(), grid.createMat(), grid.createGlobalVec(), grid.createGlobalVec()
    other.shift(4.0)
    mass.set(9.0)
    load.set(6.0)
    attach_mass(A, mass)
    ksp, x = configured(other, **QUICK), load.duplicate()
    with pytest.warns(UserWarning, match="finds no mass"):
        ksp.solve(load, x)
    attach_mass(other, mass)
    ksp.solve(load, x)
    np.testing.assert_allclose(gathered(x), (4 / 9) ** -0.5 / 9 * 6, rtol=2e-3)


@pytest.mark.parametrize("attached_to", ["index set", "nest", "assembled whole"])
def test_in_a_fieldsplit(attached_to):
    identity, mass = distribute(sp.eye_array(PENCIL.size)), distribute(PENCIL.M)
    A, M = (PETSc.Mat().createNest([[identity, None], [None, last]]) for last in (distribute(PENCIL.A), mass))
    splits = [index_set.duplicate() for index_set in A.getNestISs()[0]]
    if attached_to != "nest":
        A, M = (matrix.convert("aij", PETSc.Mat()) for matrix in (A, M))
    attach_mass(*((splits[1], mass) if attached_to == "index set" else (A, M)))
    x, b = (PETSc.Vec().createMPI(A.getSizes()[0]) for _ in range(2))
    b.array[:] = np.tile(mine := vec(G).array_r.copy(), 2)
    inner = {f"fieldsplit_b_{name}": value for name, value in QUICK.items()}
    with options(pc_type="fieldsplit", pc_fieldsplit_type="additive", fieldsplit_a_pc_type="jacobi", **inner):
        ksp = solver(A, kind="preonly")
        ksp.getPC().setFieldSplitIS(*zip("ab", splits, strict=True))
        if attached_to == "assembled whole":
            with pytest.warns(UserWarning, match="'fieldsplit_b_' finds no mass.*index set"):
                ksp.solve(b, x)
            return
        for factor in (1, 2):  # the second time, the block is extracted again
            ksp.solve(b, x)
            (block := vec(0 * G)).array[:] = x.array_r[len(mine) :]
            assert relative_error(factor * gathered(block), WITH_MASS) < 2e-3
            A.scale(4)
