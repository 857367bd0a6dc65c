"""DarcyStokesPC on blocks from DOLFINx, with other elements than ours, and the walls left in."""

import inspect
import itertools
import pickle
from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp
from distributed import builds, options, raises, solver, text_of
from petsc4py import PETSc
from scipy.sparse.linalg import spsolve
from truth import relative_error

from ratprec.petsc import DarcyStokesPC, configure_ksp
from ratprec.petsc.parallel import collective
from ratprec.petsc.parallel import mats as matrices
from ratprec.petsc.parallel.numbering import Numbering
from ratprec.problems import DarcyStokesPreconditioner

ufl = pytest.importorskip("ufl")
from dolfinx import fem, mesh  # noqa: E402
from dolfinx.fem.petsc import assemble_matrix, assemble_vector  # noqa: E402
from mpi4py import MPI  # noqa: E402

CELLS, LENGTH = 8, 0.3
space_of = getattr(fem, "functionspace", fem.FunctionSpace)
DIAGONAL = "diag" if "diag" in inspect.signature(assemble_matrix).parameters else "diagonal"  # by version


def assembled(form, *walls, diagonal=1.0):
    matrix = assemble_matrix(fem.form(form), bcs=list(walls), **{DIAGONAL: diagonal})
    matrix.assemble()
    return matrix


def wall(space, where):
    facets = mesh.locate_entities_boundary(space.mesh, 1, where)
    return fem.dirichletbc(fem.Function(space), fem.locate_dofs_topological(space, 1, facets))


def on_interface(domain):
    return ufl.conditional(abs(ufl.SpatialCoordinate(domain)[1]) < 1e-9, 1.0, 0.0)


def trace(space, fixed):
    """Row k is the flux through the k-th piece of the line y = 0."""
    domain, centre = space.mesh, fem.Constant(space.mesh, 0.0)
    piece = ufl.conditional(abs(ufl.SpatialCoordinate(domain)[0] - centre) < 0.5 / CELLS, 1.0, 0.0)
    flux = ufl.dot(ufl.TestFunction(space), ufl.FacetNormal(domain))
    form = fem.form(piece * on_interface(domain) * flux * ufl.ds)
    rows = []
    for k in range(CELLS):
        centre.value = (k + 0.5) / CELLS
        row = assemble_vector(form)
        row.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        fem.petsc.set_bc(row, [fixed])
        rows.append(collective.Ranks(row.comm).all_gather(row.array_r))
    return sp.csr_array(np.array(rows))


class Channel:
    """Cubic Taylor–Hood with open ends, over Brezzi–Douglas–Marini fluxes in a closed bed."""

    def __init__(self, comm):
        above, below = (mesh.create_rectangle(comm, [(0, y), (1, y + 0.5)], (CELLS, 4)) for y in (0, -0.5))
        is_old = not hasattr(fem, "functionspace")
        V = fem.VectorFunctionSpace(above, ("P", 3)) if is_old else space_of(above, ("P", 3, (2,)))
        W, P, Q = space_of(below, ("BDM", 1)), space_of(above, ("P", 2)), space_of(below, ("DG", 0))
        (u, v), (w, z), (p, q), (r, s) = ((ufl.TrialFunction(X), ufl.TestFunction(X)) for X in (V, W, P, Q))
        lid = wall(V, lambda x: np.isclose(x[1], 0.5))
        bedrock = wall(W, lambda x: np.isclose(x[1], -0.5) | np.isclose(x[0] * (1 - x[0]), 0))
        strains = 2 * ufl.inner(ufl.sym(ufl.grad(u)), ufl.sym(ufl.grad(v)))
        self.comm = PETSc.Comm(comm)
        self.meshes = above, below  # which own the communicators of the Mats
        self.nodes = V.tabulate_dof_coordinates()[: V.dofmap.index_map.size_local, :2]
        pieces = Numbering.of_owners(np.arange(CELLS) * comm.size // CELLS, self.comm)
        steps = sp.csr_array(np.diff(np.eye(CELLS), axis=0))
        self.blocks = {
            "viscous": assembled(strains * ufl.dx, lid),
            "slip": assembled(on_interface(above) * u[0] * v[0] * ufl.ds, lid, diagonal=0.0),
            "darcy_mass": assembled(ufl.dot(w, z) * ufl.dx, bedrock),
            "div_div": assembled(ufl.div(w) * ufl.div(z) * ufl.dx, bedrock, diagonal=0.0),
            "stokes_pressure_mass": assembled(p * q * ufl.dx),
            "darcy_pressure_mass": assembled(r * s * ufl.dx),
            "interface_stiffness": matrices.distribute(CELLS * steps.T @ steps, pieces),
            "interface_mass": matrices.distribute(sp.eye_array(CELLS) / CELLS, pieces),
        }
        self.whole = {name: matrices.gathered(matrix) for name, matrix in self.blocks.items()}
        fluid = matrices.gathered(assembled(-ufl.div(u) * q * ufl.dx, lid))
        rock = matrices.gathered(assembled(-ufl.div(w) * s * ufl.dx, bedrock))
        self.B = sp.block_array([[fluid, None], [None, rock], [trace(V, lid), trace(W, bedrock)]]).tocsr()
        names = "viscous", "darcy_mass", "stokes_pressure_mass", "darcy_pressure_mass", "interface_mass"
        owners = [np.repeat(range(comm.size), np.diff(self.blocks[n].getOwnershipRanges())) for n in names]
        self.unknowns, self.velocities, self.pressures = (
            Numbering.of_owners(np.concatenate(part), self.comm) for part in (owners, owners[:2], owners[2:])
        )
        self.constraints = matrices.distribute(self.B, self.pressures, self.velocities)
        self.size = self.unknowns.size

    def matrix(self, mu, K):
        whole = self.whole
        momentum = sp.block_diag(
            [mu * (whole["viscous"] + K**-0.5 * whole["slip"]), mu / K * whole["darcy_mass"]]
        )
        return sp.block_array([[momentum, self.B.T], [self.B, None]]).tocsr()

    def pc(self, **arguments):
        return DarcyStokesPC(**self.blocks | {"length": LENGTH} | arguments)

    def vec(self, values):
        return PETSc.Vec().createWithArray(values[self.unknowns.is_own], comm=self.comm)

    def applied(self, context, load):
        context.apply(None, self.vec(load), y := self.vec(0 * load))
        return self.unknowns.with_ghosts(y.array_r.copy())

    def steps(self, context, mu, K, force=1.0):
        """MINRES's steps, after its velocity has been checked against a factorisation."""
        matrix, count = self.matrix(mu, K), self.whole["viscous"].shape[0]
        load = force * np.pad(np.random.default_rng(0).random(count), (0, self.size - count))
        ksp = PETSc.KSP().create(self.comm)
        ksp.setOperators(matrices.distribute(matrix, self.unknowns))
        configure_ksp(ksp, context)
        ksp.setTolerances(max_it=400)
        context.update(mu, K)
        ksp.solve(self.vec(load), x := self.vec(0 * load))
        assert ksp.getConvergedReason() > 0
        exact = spsolve(matrix.tocsc(), load)
        assert relative_error(self.unknowns.with_ghosts(x.array_r)[:count], exact[:count]) < 1e-5
        steps = ksp.getIterationNumber()
        ksp.destroy()
        return steps


@cache
def world():
    return Channel(MPI.COMM_WORLD)


def test_few_steps_for_every_viscosity_and_permeability_without_a_rebuild():
    start = builds()
    context = world().pc(constraints=world().constraints)
    built = builds()
    assert max(world().steps(context, mu, K) for mu, K in [(1, 1), (1e-3, 1e-10), (10, 1e-4)]) <= 60
    assert builds() == built > start


def test_large_loads_in_si_units():
    """By itself, PETSc's MINRES would stop after a few steps from 3.19 on, and report success."""
    context = world().pc(constraints=world().constraints)
    steps = [world().steps(context, 1e-3, 1e-12, force) for force in (1.0, 1e7, 1e10)]
    assert np.ptp(steps) <= 2
    if PETSc.Sys.getVersion() >= (3, 19):
        matrix = matrices.distribute(world().matrix(1e-3, 1e-12), world().unknowns)
        load = world().vec(np.full(world().size, 1e7))
        with pytest.warns(UserWarning, match="configure_ksp"):
            solver(matrix, context=context, kind="minres").solve(load, load.duplicate())


@pytest.mark.parametrize("deflated", [False, True])
def test_it_is_the_operator_of_scipys_preconditioner(deflated):
    channel, load = world(), np.random.default_rng(1).standard_normal(world().size)
    context = channel.pc(alpha=0.5, constraints=channel.constraints if deflated else None)
    serial = DarcyStokesPreconditioner(
        **channel.whole, length=LENGTH, alpha=0.5, constraints=channel.B if deflated else None
    )
    cuts = np.cumsum([channel.whole[name].shape[0] for name in ("viscous", "darcy_mass")] + [153, 64])
    for mu, K in [(1e-3, 1e-9), (7, 0.1)]:
        context.update(mu, K)
        serial.update(mu, K)
        errors = list(
            map(relative_error, np.split(channel.applied(context, load), cuts), np.split(serial @ load, cuts))
        )
        assert max(errors[:4]) < 1e-7
        assert errors[4] < 0.1  # each fits the interface's function to a few percent


def test_each_half_of_the_ranks_solves_its_own_problem():
    half = MPI.COMM_WORLD.rank % 2
    channel = Channel(MPI.COMM_WORLD.Split(half))
    context = channel.pc(constraints=channel.constraints)
    assert channel.steps(context, 1, [1e-2, 1e-7][half]) <= 60
    context.destroy()


def test_options_under_the_prefix_choose_multigrid_that_coarsens_once(tmp_path):
    chosen = {"velocity_pc_type": "gamg", "stokes_pressure_pc_type": "jacobi"}
    with options(**{f"bed_fieldsplit_{name}": value for name, value in chosen.items()}):
        context = world().pc(prefix="bed_", constraints=world().constraints)
    built = builds()
    assert max(world().steps(context, 1, K) for K in (1, 1e-4)) <= 300
    assert builds() == built
    text = text_of(lambda viewer: context.view(None, viewer), tmp_path)
    if text is not None:
        assert "for mu=1 and K=0.0001, with constant pressures deflated" in text
        assert "total splits = 5" in text and "(bed_fieldsplit_velocity_mg_levels_1_)" in text


@pytest.mark.parametrize("degree", [1, 5])
def test_gamg_with_more_modes_than_an_aggregate_has_rows(degree):
    """Rigid motions are enough for that on some meshes, and polynomials of a high degree are on any."""
    channel, viscous = world(), world().blocks["viscous"].copy()
    x, y = (collective.Ranks().all_gather(coordinate) for coordinate in channel.nodes.T)
    fields = [(1 + 0 * x, 0 * x), (0 * x, 1 + 0 * x), (-y, x)]
    for i, j in itertools.product(range(degree), repeat=2):
        fields += [(x**i * y**j, 0 * x), (0 * x, x**i * y**j)] if i + j > 1 else []
    modes = []
    for mode in np.linalg.qr(np.transpose(fields).reshape(-1, len(fields)))[0].T:
        modes.append(viscous.createVecRight())
        modes[-1].array[:] = mode[slice(*viscous.getOwnershipRange())]
    viscous.setNearNullSpace(PETSc.NullSpace().create(vectors=modes))
    with options(fieldsplit_velocity_pc_type="gamg"):
        context = channel.pc(viscous=viscous, constraints=channel.constraints)
    assert max(channel.steps(context, 1, K) for K in (1, 1e-4)) <= 300


def test_solvers_of_the_users_own():
    blocks, betas = world().blocks, []

    def exact(matrix):
        pc = PETSc.PC().create()
        pc.setOperators(matrix)
        pc.setType("redundant" if pc.comm.size > 1 else "lu")
        return pc.apply

    def stokes_solver(beta):
        betas.append(beta)
        return exact(matrices.plus(blocks["viscous"], beta, blocks["slip"]))

    darcy_solver = exact(matrices.plus(blocks["darcy_mass"], LENGTH**2, blocks["div_div"]))
    context = world().pc(
        stokes_solver=stokes_solver, darcy_solver=darcy_solver, constraints=world().constraints
    )
    assert world().steps(context, 1, 1e-4) <= 70
    assert betas[-1] == pytest.approx(100, rel=1e-6, abs=0)


def test_fields_in_another_order():
    channel, load = world(), np.random.default_rng(1).standard_normal(world().size)
    x = channel.vec(load)
    plain, names = channel.pc(), ("viscous", "darcy_mass", "stokes_pressure_mass", "darcy_pressure_mass")
    order = np.random.default_rng(2).permutation(x.local_size).astype(PETSc.IntType)
    parts = np.split(x.owner_range[0] + order, np.cumsum([channel.blocks[n].local_size[0] for n in names]))
    shuffled, y = x.duplicate(), x.duplicate()
    shuffled.array[order] = x.array_r
    channel.pc(fields=[PETSc.IS().createGeneral(part) for part in parts]).apply(None, shuffled, y)
    assert (
        relative_error(channel.unknowns.with_ghosts(y.array_r[order]), channel.applied(plain, load)) < 1e-10
    )


def test_the_network_finds_the_pressure_of_cavities_in_the_tightest_rock():
    """A line of nodes, whose links are rock or fluid in turn. A cavity is as one node when K is tiny."""
    channel, count, K = world(), 6001, 1e-18
    links = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(count - 1, count)).tocsr()
    is_fluid = np.arange(count - 1) % 2000 > 3
    conductances = is_fluid * np.random.default_rng(0).uniform(0.5, 2, count - 1)
    fluid = links.T @ sp.diags_array(conductances) @ links
    porous = links.T @ sp.diags_array(1.0 - is_fluid) @ links + sp.diags_array(np.eye(1, count)[0])
    pressures = channel.pressures.size
    Z = sp.csr_array(([1.0], ([0], [3000])), (pressures, count))
    nodes = Numbering.of_owners(np.arange(count) * channel.comm.size // count, channel.comm)
    context = channel.pc(
        K=K,
        network_fluid=matrices.distribute(fluid, nodes),
        network_porous=matrices.distribute(porous, nodes),
        network_interpolation=matrices.distribute(Z, channel.pressures, nodes),
    )
    load = np.eye(1, channel.size, channel.size - pressures)[0]
    # The tie and eight links of rock lie in series. The weight is 1/2, and one cycle falls short.
    assert 0.5 < load @ channel.applied(context, load) / (0.5 * 9 / K) < 1 + 1e-6


def test_bad_input_is_named_on_all_ranks():
    channel, blocks = world(), world().blocks
    lopsided, negative = blocks["darcy_mass"].copy(), blocks["darcy_pressure_mass"].copy()
    weights = lopsided.createVecLeft()
    weights.setRandom()
    lopsided.diagonalScale(weights, None)
    negative.scale(-1)
    for arguments, kind, message in [
        ({"slip": np.eye(3)}, TypeError, "slip must be a PETSc Mat"),
        ({"slip": blocks["div_div"]}, ValueError, "slip has .* rows, but viscous has"),
        ({"darcy_mass": lopsided}, ValueError, "darcy_mass is not symmetric"),
        ({"darcy_pressure_mass": negative}, ValueError, "darcy_pressure block"),
        ({"constraints": blocks["slip"]}, ValueError, "constraints must have"),
        ({"network_fluid": blocks["slip"]}, ValueError, "give all of"),
        ({"fields": [PETSc.IS().createStride(1)] * 5}, ValueError, "once each"),
        ({"K": 0}, ValueError, "K"),
    ]:
        with pytest.raises(kind, match=message):
            channel.pc(**arguments)
    context = channel.pc()
    with raises(ValueError, "the KSP's operator must have"):
        solver(blocks["viscous"], context=context).setUp()
    with pytest.raises(TypeError, match="cannot be pickled"):
        pickle.dumps(context)
    context.destroy()
    with pytest.raises(ValueError, match="destroyed"):
        context.update(1, 1)
