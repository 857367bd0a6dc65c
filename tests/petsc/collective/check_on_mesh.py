"""DarcyStokesPC.on_mesh, on scikit-fem's matrices, with their rows dealt out in any way."""

import numpy as np
import pytest
from distributed import raises
from own_elements import discretise
from petsc4py import PETSc

from ratprec.petsc import DarcyStokesPC, configure_ksp
from ratprec.petsc.parallel import distributed_graph
from ratprec.petsc.parallel.mats import distribute
from ratprec.petsc.parallel.numbering import Numbering

WORLD = PETSc.COMM_WORLD


class Spread:
    """Each field is cut into equal runs of rows, which may part the components of a node."""

    def __init__(self, blocks, idle_rank=False):
        ranks = max(WORLD.size - idle_rank, 1)
        self.blocks = blocks
        self.fields = [Numbering.of_owners(np.arange(size) * ranks // size, WORLD) for size in blocks.sizes]
        self.unknowns = Numbering.concatenated(self.fields)

    def arguments(self, whole_mesh=False):
        blocks, (u, w, *_) = self.blocks, self.fields
        cells = np.s_[:] if whole_mesh else np.s_[WORLD.rank :: WORLD.size]
        vertices, corners = np.unique(blocks.cells[cells], return_inverse=True)
        sides = map(Numbering.concatenated, (self.fields[2:], self.fields[:2]))
        return {
            "points": blocks.points[vertices],
            "cells": corners.reshape(-1, blocks.cells.shape[1]),
            "porous": blocks.porous[cells],
            "locations": [x[field.is_own] for x, field in zip(blocks.locations, self.fields, strict=True)],
            "components": blocks.components[u.is_own],
            "viscous": distribute(blocks.viscous, u),
            "slip": distribute(blocks.slip, u),
            "darcy_mass": distribute(blocks.darcy_mass, w),
            "constraints": distribute(blocks.constraints, *sides),
        }

    def solved(self, context, mu, K):
        ksp = PETSc.KSP().create(WORLD)
        ksp.setOperators(distribute(self.blocks.system(mu, K), self.unknowns))
        configure_ksp(ksp, context, rtol=1e-8)
        context.update(mu, K)
        load = PETSc.Vec().createWithArray(self.blocks.load[self.unknowns.is_own], comm=WORLD)
        ksp.solve(load, x := load.duplicate())
        steps = ksp.getIterationNumber()
        ksp.destroy()
        return steps, self.unknowns.with_ghosts(x.array_r)


CASES = {
    "taylor-hood": (lambda: discretise(16).condensed(), "amg", 100),
    "scrambled": (lambda: discretise(8, lid="slip").with_identity_rows().scrambled(3), "amg", 100),
    "enclosed, exact": (lambda: discretise(6, ends="wall").condensed().scrambled(4), "direct", 80),
    "channel": (lambda: discretise(4, width=40).condensed(), "amg", 100),
    "crouzeix-raviart": (
        lambda: discretise(12, element="crouzeix-raviart").condensed().scrambled(5),
        "amg",
        150,
    ),
    "3D": (lambda: discretise(4, dim=3).condensed(), "amg", 140),
}


@pytest.mark.parametrize("case", CASES)
def test_few_steps_and_the_right_fields(case, monkeypatch):
    monkeypatch.setattr(distributed_graph, "SMALL", 100)
    make, solver, limit = CASES[case]
    spread = Spread(make(), idle_rank=case == "scrambled")
    context = DarcyStokesPC.on_mesh(**spread.arguments(whole_mesh=case == "channel"), solver=solver)
    for mu, K in ((1, 1), (1e-3, 1e-13)):
        steps, x = spread.solved(context, mu, K)
        assert steps <= limit
        assert max(spread.blocks.errors(mu, K, x)) < 1e-6 / np.sqrt(K) ** 0.8
    context.destroy()


def test_a_fault_on_one_rank_is_named_on_all():
    arguments = Spread(discretise(6).condensed()).arguments()
    is_last = WORLD.rank == WORLD.size - 1
    shifted = [
        points + 0.02 * (is_last and field == 1) for field, points in enumerate(arguments["locations"])
    ]
    with raises(ValueError, "locations of the Darcy flux are not at"):
        DarcyStokesPC.on_mesh(**arguments | {"locations": shifted})
    with raises(ValueError, "porous must be True or False"):
        DarcyStokesPC.on_mesh(**arguments | {"porous": arguments["porous"][is_last:]})
    with raises(ValueError, "viscous must have shape"):
        DarcyStokesPC.on_mesh(**arguments | {"locations": [x[is_last:] for x in arguments["locations"]]})


def test_the_options_alone_cannot_make_it():
    with pytest.raises(TypeError, match=r"-pc_python_type cannot pass.*on_mesh"):
        DarcyStokesPC()
