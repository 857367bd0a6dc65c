import meshio
import numpy as np
import pytest
from shapes import as_meshio, sphere, tube

from ratprec.problems import FractionalDiffusion


def harmonic(x):
    """Of degree 3, so that its eigenvalue is 12."""
    return x[0] * x[1] * x[2] + x[2] * (x[0] ** 2 - x[1] ** 2)


def error(problem, computed, exact):
    return problem.norm(computed - exact) / problem.norm(exact)


@pytest.mark.slow
@pytest.mark.parametrize("jitter", [0, 0.3])
def test_spherical_harmonics_converge_at_second_order(jitter):
    errors = []
    for level in (3, 4):
        problem = FractionalDiffusion(as_meshio(*sphere(level, jitter)), diffusion=2, reaction=1, rtol=1e-6)
        exact = harmonic(problem.points.T)
        solutions = problem.solve([0.4, 1], harmonic)
        errors.append([error(problem, u, 25**-s * exact) for s, u in zip((0.4, 1), solutions, strict=True)])
    np.testing.assert_allclose(np.log2(np.divide(*errors)), 2, atol=0.3)
    assert max(errors[1]) < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["stl", "obj", "ply", "off", "vtu"])
def test_heat_on_a_sphere_from_a_file(tmp_path, suffix):
    points, triangles = sphere(3)
    meshio.write(path := tmp_path / f"sphere.{suffix}", as_meshio(points, triangles.astype(np.int32)))
    problem = FractionalDiffusion(path, rtol=1e-5)
    assert repr(problem) == "<FractionalDiffusion: surface, 640 unknowns>"
    u = problem.heat(0.5, (0, 0.2), lambda x: 1 + harmonic(x), method="bdf2", step=0.025).y[:, -1]
    assert error(problem, u - 1, np.exp(-0.2 * 12**0.5) * harmonic(problem.points.T)) < 0.02
    problem.save(tmp_path / "u.vtu", {"u": u})
    saved = meshio.read(tmp_path / "u.vtu")
    np.testing.assert_array_equal(saved.points[saved.cells[0].data], problem.points[problem.cells])


def test_loose_triangles_are_joined():
    points, triangles = sphere(2)
    soup = as_meshio(points[triangles].reshape(-1, 3), np.arange(triangles.size).reshape(-1, 3))
    assert FractionalDiffusion(soup).nullspace.shape == (160, 1)


@pytest.mark.slow
def test_an_open_surface_with_boundary_values():
    def mode(x):
        return x[0] * np.sin(np.pi * x[2])

    def lifting(x):
        return x[1] * np.cosh(x[2])

    problem = FractionalDiffusion(as_meshio(*tube(16)), dirichlet=lifting)
    x = problem.points.T
    assert len(problem.free) == 64 * 15
    assert error(problem, problem.solve(0.3, mode), (1 + np.pi**2) ** -0.3 * mode(x) + lifting(x)) < 2e-3


def test_a_closed_surface_takes_no_boundary_values():
    with pytest.raises(ValueError, match="closed"):
        FractionalDiffusion(as_meshio(*sphere(1)), dirichlet=lambda x: x[0])
