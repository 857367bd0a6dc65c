"""The preconditioner on matrices that our discretisation did not produce."""

import pickle
import subprocess
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from own_elements import discretise

import ratprec as rp

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
on_mesh = rp.DarcyStokesPreconditioner.on_mesh
PERMEABILITIES = 1, 1e-2, 1e-4, 1e-8, 1e-13


@cache
def small(**options):
    return discretise(6, **options)


def steps_of(blocks, P, mu, K):
    P.update(mu, K)
    x, info = rp.minres(
        blocks.system(mu, K), blocks.load, M=P, rtol=1e-8, maxiter=300, callback=(steps := []).append
    )
    assert info == 0
    return len(steps), x


def most_steps(blocks, solver="amg", **options):
    P = on_mesh(**blocks.arguments | options, solver=solver)
    return max(steps_of(blocks, P, 1e-3, K)[0] for K in PERMEABILITIES)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sizes", "options", "limit"),
    [
        ((12, 48), {}, 100),
        ((12, 48), {"ends": "wall"}, 100),
        ((6, 24), {"width": 40}, 100),
        ((12, 48), {"element": "crouzeix-raviart"}, 150),
        ((4, 8), {"dim": 3}, 140),
        ((4, 8), {"dim": 3, "wave": 0, "jitter": 0}, 140),  # P2 does not feel a chessboard here
    ],
    ids=str,
)
def test_steps_are_few_and_hardly_grow(sizes, options, limit):
    coarse, fine = (most_steps(discretise(n, **options).condensed()) for n in sizes)
    assert fine <= min(limit, 1.25 * coarse)


@pytest.mark.parametrize("solver", ["direct", "amg"])
@pytest.mark.parametrize(
    "options", [{}, {"lid": "slip"}, {"element": "p2-p0"}, {"element": "crouzeix-raviart"}], ids=str
)
def test_one_more_solve_makes_every_field_right(solver, options):
    blocks, (mu, K) = small(**options).condensed(), (1e-3, 1e-12)
    P = on_mesh(**blocks.arguments, solver=solver)
    steps, x = steps_of(blocks, P, mu, K)
    assert steps <= 80
    assert max(blocks.errors(mu, K, x)) < 1e-2
    system = blocks.system(mu, K)
    x += rp.minres(system, blocks.load - system @ x, M=P, rtol=1e-6)[0]
    assert max(blocks.errors(mu, K, x)) < 1e-7


@pytest.mark.slow
@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from(["taylor-hood", "crouzeix-raviart"]), st.booleans())
def test_numbering_orientation_scale_and_signs_change_nothing(seed, element, keeps_rows):
    whole = small(element=element, lid="slip")
    plain, other = (
        whole.condensed(),
        (whole.with_identity_rows() if keeps_rows else whole.condensed()).scrambled(seed),
    )
    steps = [
        steps_of(blocks, on_mesh(**blocks.arguments, solver="amg"), 1e-3, 1e-7)[0]
        for blocks in (plain, other)
    ]
    assert abs(steps[0] - steps[1]) <= 2


def test_si_units_and_map_coordinates_change_nothing():
    blocks, size = small().condensed(), 1e-4
    velocities = sp.diags_array(
        np.repeat([size, 1.0], blocks.sizes[:2])
    )  # a flux does not scale, in the plane
    moved = replace(
        blocks,
        points=size * blocks.points + 50,
        locations=[size * points + 50 for points in blocks.locations],
        slip=size * blocks.slip,
        constraints=blocks.constraints @ velocities,
    )
    here, there = (on_mesh(**each.arguments, solver="amg") for each in (blocks, moved))
    assert abs(steps_of(blocks, here, 1, 1e-5)[0] - steps_of(moved, there, 1e-3, 1e-5 * size**2)[0]) <= 6


def test_layers_of_sand_and_clay():
    def layers(x):
        return np.where(x[1] > 0.25, 1e-5, 1.0)

    blocks = discretise(12, jitter=0, wave=0, permeability=layers).condensed()
    in_cells = layers(blocks.points[blocks.cells].mean(axis=1).T)
    assert most_steps(blocks, permeability=in_cells) <= 100
    with pytest.warns(UserWarning, match=r"(slip|darcy_mass) is about .* pass these and the permeability"):
        on_mesh(**blocks.arguments)


@pytest.mark.slow
def test_a_pressure_may_be_left_out_to_fix_the_constant():
    blocks = small().condensed()
    rows = [np.arange(size) for size in blocks.sizes]
    behind = np.argmin(np.linalg.norm(blocks.locations[3] - blocks.locations[4][2], axis=1))
    for field, unknown in ((2, 9), (3, behind)):
        assert (
            most_steps(blocks.picked([*rows[:field], np.delete(rows[field], unknown), *rows[field + 1 :]]))
            <= 100
        )


@pytest.mark.slow
def test_the_regions_may_come_as_two_meshes_with_three_coordinates():
    blocks = small().condensed()
    apart = np.where(blocks.porous[:, None], blocks.cells + len(blocks.points), blocks.cells)
    points, *locations = (
        np.pad(x, ((0, 0), (0, 1))) for x in (np.tile(blocks.points, (2, 1)), *blocks.locations)
    )
    assert most_steps(blocks, points=points, cells=apart, locations=locations, components=None) == most_steps(
        blocks
    )


def test_it_is_symmetric_and_definite_and_a_copy_is_the_same():
    blocks = discretise(4).with_identity_rows().scrambled(0)
    P = on_mesh(**blocks.arguments, solver="amg", mu=1e-3, K=1e-9)
    dense = P @ np.eye(P.shape[0])
    scaled = dense / np.sqrt(np.outer(dense.diagonal(), dense.diagonal()))
    np.testing.assert_allclose(scaled, scaled.T, atol=1e-5)
    assert np.linalg.eigvalsh(scaled)[0] > 0
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(P)) @ blocks.load, P @ blocks.load)


@pytest.mark.parametrize("solver", ["direct", "amg"])
def test_an_update_builds_nothing(solver, monkeypatch):
    import pyamg.classical.split

    blocks = small().condensed()
    P = on_mesh(**blocks.arguments, solver=solver)
    monkeypatch.delattr(scipy.sparse.linalg._dsolve._superlu, "gstrf")
    monkeypatch.delattr(pyamg.classical.split, "RS")
    assert max(steps_of(blocks, P, 7.0, K)[0] for K in PERMEABILITIES) <= 80


def test_another_velocity_gets_exact_blocks():
    blocks = small(element="mini").condensed()
    with pytest.warns(UserWarning, match=r"Taylor-Hood or a Crouzeix-Raviart .* exact blocks") as caught:
        assert most_steps(blocks) <= 80
    assert caught[0].filename == __file__
    assert most_steps(blocks, solver="direct") <= 80


def changed(locations, field, change):
    return [change(points) if k == field else points for k, points in enumerate(locations)]


def rows_scaled(blocks, field, factors):
    weights = [factors if k == field else np.ones(size) for k, size in enumerate(blocks.sizes)]
    return sp.diags_array(np.concatenate(weights[2:])) @ blocks.constraints


FAULTS = {
    "are they in the same units": lambda b: {"locations": [1e3 * x for x in b.locations]},
    "locations of the Darcy flux are not at": lambda b: {
        "locations": changed(b.locations, 1, lambda x: x + 0.02)
    },
    "locations of the multiplier are not at": lambda b: {
        "locations": changed(b.locations, 4, lambda x: x + 0.04)
    },
    "fill only a corner.* same units": lambda b: {"points": 1e3 * b.points},
    "must be five arrays": lambda b: {"locations": b.locations[:4]},
    "must have a row of 2 coordinates": lambda b: {"locations": [x.T for x in b.locations]},
    "Darcy flux has more unknowns at .* the constructor": lambda b: {
        "locations": changed(b.locations, 1, lambda x: x[np.arange(len(x)) // 2 * 2])
    },
    "viscous couples the unknowns": lambda b: {
        "locations": changed(b.locations, 0, lambda x: np.roll(x, 60, 0))
    },
    "does not leave one of its two cells": lambda b: {
        "locations": changed(b.locations, 3, lambda x: x[::-1])
    },
    "does not act on the flux through its own facet": lambda b: {
        "locations": changed(b.locations, 4, lambda x: x[::-1])
    },
    "constraints must have shape": lambda b: {"constraints": b.constraints.T},
    "darcy_mass must have shape": lambda b: {"darcy_mass": b.viscous},
    "check the components and the normals": lambda b: {"components": 1 - b.components},
    "components must have an axis": lambda b: {"components": b.components + 1},
    "porous must be True or False": lambda b: {"porous": np.flatnonzero(b.porous)},
    "Stokes velocity are not at .* porous": lambda b: {"porous": ~b.porous},
    "cells must have a row of 3 or 4": lambda b: {"cells": b.cells.T},
    "no entry for the multiplier": lambda b: {"constraints": rows_scaled(b, 4, np.zeros(b.sizes[4]))},
    "permeability must be finite and positive": lambda b: {"permeability": -1},
    "viscous is not symmetric": lambda b: {"viscous": sp.triu(b.viscous)},
}


@pytest.mark.parametrize("message", FAULTS)
def test_what_does_not_fit_is_named(message):
    blocks = small().condensed()
    with pytest.raises(ValueError, match=message):
        on_mesh(**blocks.arguments | FAULTS[message](blocks))


def test_half_applied_conditions_and_missing_components_are_named():
    whole = small(lid="slip")
    with pytest.raises(ValueError, match=r"identity rows.* columns in constraints are not zero"):
        on_mesh(**whole.with_identity_rows().arguments | {"constraints": whole.constraints})
    with pytest.raises(ValueError, match=r"has 1 unknown.* pass components"):
        on_mesh(**whole.condensed().arguments | {"components": None})


@pytest.mark.parametrize(("name", "factor"), [("viscous", 1e-3), ("slip", 1e4), ("darcy_mass", 1e8)])
def test_a_parameter_that_is_left_in_a_matrix_gets_a_warning(name, factor):
    arguments = small().condensed().arguments
    with pytest.warns(UserWarning, match=f"{name} is about"):
        on_mesh(**arguments | {name: factor * arguments[name]})


@pytest.mark.slow
def test_it_loads_no_finite_element_code(tmp_path):
    (tmp_path / "blocks").write_bytes(pickle.dumps(small().condensed().arguments))
    code = """import pickle, sys, ratprec
for solver in ("direct", "amg"):
    ratprec.DarcyStokesPreconditioner.on_mesh(**pickle.load(open("blocks", "rb")), solver=solver)
print(*{"skfem", "meshio", "ratprec.problems"} & set(sys.modules))"""
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True).strip() == ""
