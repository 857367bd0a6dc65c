"""The points, cells and arrays of a solution's file. The regions share no point, since the fields jump."""

import numpy as np

from ratprec._types import Array, Indices
from ratprec._warnings import warn
from ratprec.darcy_stokes.forms.vertex_sets import numbered_parts

from ...meshes.simplices import EDGES
from .elements import FlowFields, quadrature

# Linear cells hide the flow if the vertices have less than this share of the top speed.
HIDDEN = 0.5


def file_mesh(regions: list[tuple[Array, Indices]], quadratic: bool) -> tuple[Array, Indices]:
    """From the vertices and cells of fluid and rock. Each region's midpoints follow its vertices."""
    all_points: list[Array] = []
    all_cells = []
    for points, cells in regions:
        if quadratic:
            edges, edges_of_cells = numbered_parts(cells.T, EDGES[points.shape[1]])
            points, cells = _with_midpoints(points, edges), np.hstack([cells, len(points) + edges_of_cells.T])
        all_cells.append(cells + sum(map(len, all_points)))
        all_points.append(points)
    return np.concatenate(all_points), np.concatenate(all_cells)


def point_arrays(flow: FlowFields, quadratic: bool) -> dict[str, Array]:
    """In the rock, a point has the mean of the cells around it."""
    fluid, rock = flow.fluid, flow.rock
    pressure = _with_midpoints(fluid.pressures, fluid.mesh.edges) if quadratic else fluid.pressures
    nodes = rock.mesh.quadratic_nodes if quadratic else rock.mesh.cells
    in_rock = [_at_nodes(values, nodes) for values in (rock.sampled, rock.pressures)]
    velocity = fluid.sampled[: len(pressure)]
    return {"velocity": np.vstack([velocity, in_rock[0]]), "pressure": np.append(pressure, in_rock[1])}


def cell_arrays(flow: FlowFields) -> dict[str, Array]:
    fluid, rock = flow.fluid, flow.rock
    cells, counts = np.arange(len(fluid.mesh.cells)), [len(fluid.mesh.cells), len(rock.mesh.cells)]
    velocity = np.mean([fluid.velocity(cells, point) for point in quadrature(fluid.dim + 1)], axis=0)
    return {
        "velocity": np.vstack([velocity, rock.sampled]),
        "pressure": np.append(fluid.pressures[fluid.mesh.cells].mean(axis=1), rock.pressures),
        "region": np.repeat(np.array([1, 2], dtype=np.int32), counts),
        "permeability": np.concatenate(
            [np.zeros((len(cells), *rock.permeability.shape[1:])), rock.permeability]
        ),
    }


def warn_if_vertices_hide_the_flow(flow: FlowFields) -> None:
    """As they do where one cell spans a gap."""
    fluid, count = flow.fluid, len(flow.fluid.mesh.vertices)
    speeds = np.linalg.norm(fluid.sampled[: count + fluid.mesh.edges.shape[1]], axis=1)
    at_vertices, top = flow.ranks.max(np.array([speeds[:count].max(), speeds.max()]))
    if at_vertices < HIDDEN * top:
        warn(
            "the fluid is much faster between the vertices than at them, so the file's points do not show "
            "its top speed; save it with quadratic=True (--quadratic)"
        )


def _with_midpoints(values: Array, edges: Indices) -> Array:
    return np.concatenate([values, values[edges].mean(axis=0)])


def _at_nodes(values: Array, cells: Indices) -> Array:
    counts = np.bincount(cells.ravel())
    totals = np.zeros((len(counts), *values.shape[1:]))
    np.add.at(totals, cells, values[:, None])
    return (totals.T / counts).T
