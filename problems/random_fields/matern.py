"""Matérn fields, as solutions of (κ² - Δ)^β u = white noise."""

from __future__ import annotations

import logging
import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ratprec import _checks
from ratprec._memory import require_memory
from ratprec._types import Array, Indices, Interval
from ratprec._warnings import warn
from ratprec.darcy_stokes.forms.simplex_geometry import measures
from ratprec.files.output import FilePath
from ratprec.operators.linear import SymmetricOperator

from ..fractional.discretisation import finite_elements
from ..fractional.domain import Data, Domain, Function, Tags, free_vertices
from ..meshes.reader import MeshSource
from .noise import noise_factor
from .smoothing import Smoothers, Smoothing

# Samples that are solved for together: eight lanes for each of two threads, even with a single pole.
BATCH = 16
# On the unit square with 120 cells a side and a range of 0.25, for ν = 0.5, 1 and 1.5, this changed the
# samples by at most 0.4% and their mean square by 0.15%. It took 34 cycles for the three; 1e-3 took 55.
SAMPLING_RTOL = 1e-2
# Covariances go into CG and Cholesky factorisations, which need more digits than a sample does.
COVARIANCE_RTOL = 1e-8
# Each unit of ν costs up to one solve, and at this ν the correlation is Gaussian to within 0.001.
LARGEST_NU = 1000
# Here the covariance for ν = 1 is off by 1% of σ² on the built-in mesh in 2D, and by 5% in 3D.
FEWEST_CELLS_TO_A_RANGE = 8
# Warn if cells that are too wide make up more than this share of the domain.
COARSE_SHARE = 0.1
MOST_LOST_VARIANCE = 0.1
# Warn if the variance, averaged over the mesh, is more than this many times σ².
MOST_INFLATION = 2.0
# Beyond this ratio of range to mesh, either way, κ² or the Laplacian is lost in the other's rounding.
MOST_SCALE_RATIO = 1e6

logger = logging.getLogger("ratprec")


class MaternField:
    """Gaussian fields of zero mean and Matérn covariance, for any smoothness, range and variance.

    The field solves ``(1 - Δ/κ²)**β u = τ W`` with linear elements, where W is white noise,
    ``κ = sqrt(8 ν) / range`` and ``2 β = ν + d/2`` [1]_. In flat space of d dimensions, far from
    the boundary, its covariance at the distance r is ``σ² 2**(1-ν) (κr)**ν K_ν(κr) / Γ(ν)``.
    One multigrid hierarchy serves all parameters.

    A boundary with no flux acts as a mirror: the variance is 2σ² on a straight wall and 4σ² in a
    square's corner, and within 2% of σ² one range from a wall if ν ≥ 1/2.

    Parameters
    ----------
    mesh : path, (points, cells), meshio.Mesh or skfem.Mesh, optional
        Triangles in the plane, tetrahedra, or a triangulated surface. The default is a square or cube.
    cells, dim, extent
        The cells a side, the dimension and the coordinates' range of the default mesh.
    dirichlet : bool or list of tags
        Where the field is zero. The rest of the boundary has no flux.
    rtol : float
        The error of the poles and solves in a sample, in the L² norm. It is shared among the ``ceil(β)``
        factors of the operator. `covariance` uses 1e-8, or ``rtol`` if that is less.
    solver : {"amg", "direct"}
        "direct" is for meshes on which multigrid stalls; it factorises for each new ν or range.
    facets, boundaries
        More boundary tags, as in `FractionalDiffusion`.

    Attributes
    ----------
    points, cells : ndarray
        The mesh, with one row for each vertex and each cell.

    Raises
    ------
    ValueError
        If the mesh cannot be read, lacks a tag or has no free vertex.
    TypeError
        If ``dirichlet`` has values.

    See Also
    --------
    FractionalDiffusion : It takes a function of a sample as its coefficient.

    References
    ----------
    .. [1] F. Lindgren, H. Rue and J. Lindström, An explicit link between Gaussian fields and Gaussian
       Markov random fields, J. R. Stat. Soc. B 73 (2011) 423–498.

    Examples
    --------
    >>> from ratprec.problems import MaternField
    >>> MaternField(cells=32).sample(nu=0.8, range=0.3, size=5, rng=0).shape
    (5, 1089)
    """

    def __init__(
        self,
        mesh: MeshSource | None = None,
        *,
        cells: int = 64,
        dim: int = 2,
        extent: Interval = (0.0, 1.0),
        dirichlet: Tags = False,
        rtol: float = SAMPLING_RTOL,
        solver: str = "amg",
        facets: MeshSource | None = None,
        boundaries: Mapping[str, Function] | None = None,
    ) -> None:
        if isinstance(dirichlet, Mapping) or callable(dirichlet):
            raise TypeError(
                "a field has zero mean, so dirichlet takes only tags; add your mean to the samples"
            )
        self._rtol = _checks.tolerance(rtol)
        self._domain = domain = Domain.checked(mesh, cells, dim, extent, facets, boundaries)
        self.points: Array = domain.points
        self.cells: Indices = domain.cells
        fixed = domain.on(dirichlet)
        self._free = free = free_vertices(fixed)
        self._wall_size = domain.wall_size(fixed)
        logger.info("Matérn field (%s): %d unknowns, solver %s", domain.kind, len(free), solver)
        A, M = (matrix[free][:, free] for matrix in finite_elements(domain)[:2])
        self._smoothers = Smoothers(A, M, solver)
        corners = self.points[self.cells]
        self._sizes, self._widths = measures(corners), _widths(corners)
        self._diameter = float(np.ptp(self.points, axis=0).max())
        self._noise = noise_factor(self.cells, self._sizes)[free]

    def sample(
        self,
        nu: float,
        range: float,
        sigma: float = 1,
        *,
        size: int | Sequence[int] | None = None,
        rng: np.random.Generator | np.random.SeedSequence | int | None = None,
    ) -> Array:
        """Draw independent fields. Many in one call are much cheaper than one in each.

        Parameters
        ----------
        nu : float
            The smoothness ν > 0. A half gives the exponential covariance.
        range : float
            ``sqrt(8 ν) / κ``: the distance at which the correlation has fallen to about 0.14.
        sigma : float
            The standard deviation, away from the boundary.
        size : int or tuple of ints, optional
            The number of samples.
        rng : numpy.random.Generator or seed, optional
            Anything that ``numpy.random.default_rng`` takes. One seed gives the same white noise for
            all parameters, so samples vary smoothly with them.

        Returns
        -------
        ndarray, shape (N,) or (*size, N)
            The values at the vertices.

        Raises
        ------
        ValueError
            If a parameter is out of range, or the samples would not fit in memory.

        Warns
        -----
        UserWarning
            If the mesh is too coarse for the range, or for so rough a field; or so small or thin
            that the variance is more than doubled.

        See Also
        --------
        covariance : The covariance of these samples.

        Examples
        --------
        >>> from ratprec.problems import MaternField
        >>> field = MaternField(cells=32)
        >>> field.sample(nu=1, range=0.3, sigma=2, rng=0).shape
        (1089,)
        """
        counts = [] if size is None else size if np.iterable(size) else [size]
        shape = [_checks.integer("size", count, least=0) for count in counts]
        count, generator = math.prod(shape), np.random.default_rng(rng)
        require_memory(f"an array of {count} samples", 8.0 * count * len(self.points))
        kappa, beta, tau = self._parameters(nu, range, sigma)
        smoothing = self._smoothers.smoothing(kappa, beta, self._rtol)
        samples = np.zeros((count, len(self.points)))
        for first in np.arange(0, count, BATCH):
            batch = samples[first : first + BATCH]
            loads = np.array([self._noise @ generator.standard_normal(self._noise.shape[1]) for _ in batch])
            batch[:, self._free] = tau * smoothing(loads.T).T
        return samples.reshape(*shape, len(self.points))

    def covariance(self, nu: float, range: float, sigma: float = 1) -> LinearOperator:
        """The covariance matrix of the samples' vertex values, the boundary's effect included.

        A sample is ``τ S b`` with ``S = (1 + M⁻¹A/κ²)**-β M⁻¹``, and the load b has the covariance M.
        So this is ``τ² S M S = τ² (1 + M⁻¹A/κ²)**(-2β) M⁻¹``.

        Parameters
        ----------
        nu, range, sigma : float
            As in `sample`.

        Returns
        -------
        LinearOperator, shape (N, N)
            Symmetric. Its product with the i-th unit vector holds the covariances with vertex i.

        Raises
        ------
        ValueError
            If a parameter is out of range.

        Warns
        -----
        UserWarning
            If the mesh is too coarse for the range, or for so rough a field; or so small or thin
            that the variance is more than doubled.

        See Also
        --------
        sample : Fields with this covariance.

        Examples
        --------
        >>> from ratprec.problems import MaternField
        >>> field = MaternField(cells=32)
        >>> centre = (field.points == 0.5).all(axis=1)
        >>> (field.covariance(nu=1, range=0.3, sigma=2) @ centre)[centre].round()
        array([4.])
        """
        kappa, beta, tau = self._parameters(nu, range, sigma)
        smoothing = self._smoothers.smoothing(kappa, 2 * beta, min(self._rtol, COVARIANCE_RTOL))
        return _Covariance(smoothing, tau**2, self._free, len(self.points))

    def save(self, path: FilePath, fields: Mapping[str, Data]) -> None:
        """Write the mesh and some fields for ParaView.

        Parameters
        ----------
        path : path
            A ``.vtu`` file.
        fields : dict
            Names, and their values at the vertices.

        Raises
        ------
        ValueError
            If the suffix is another, or a field does not give one finite value for each vertex.

        Examples
        --------
        >>> from ratprec.problems import MaternField
        >>> field = MaternField(cells=32)
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     field.save(path := pathlib.Path(folder, "u.vtu"), {"u": field.sample(1, 0.3)})
        ...     path.exists()
        True
        """
        self._domain.save(path, fields)

    def _parameters(self, nu: float, range: float, sigma: float) -> tuple[float, float, float]:
        """κ, β and τ.

        The variance in free space is the integral of the spectral density,
        ``τ² (2π)^-d ∫ (1 + |ξ|²/κ²)^(-2β) dξ = τ² κ^d Γ(ν) / ((4π)^(d/2) Γ(ν + d/2))``, which is to be σ².
        """
        nu, range, sigma = checked_parameters(nu, range, sigma)
        if not 1 / MOST_SCALE_RATIO <= range / self._diameter <= MOST_SCALE_RATIO:
            raise ValueError(
                f"range={range:g} is out of all proportion to the mesh, which is {self._diameter:.3g} wide; "
                "give both in the same units"
            )
        self._warn_if_coarse(nu, range)
        half_dim = self._domain.dim / 2
        kappa = math.sqrt(8 * nu) / range
        gamma_ratio = math.exp(math.lgamma(nu + half_dim) - math.lgamma(nu))
        unit_tau = math.sqrt(gamma_ratio * (4 * math.pi / kappa**2) ** half_dim)
        self._warn_if_inflated(nu, range, kappa, unit_tau)
        return kappa, (nu + half_dim) / 2, sigma * unit_tau

    def _warn_if_inflated(self, nu: float, range: float, kappa: float, unit_tau: float) -> None:
        """Two low estimates of the mean variance over the mesh, for σ = 1 and the correlation C.

        At the distance t a wall adds C(2t), and ``∫ C(2t) dt = sqrt(π) Γ(ν + 1/2) / (2 κ Γ(ν))`` from 0 to ∞.
        Without a Dirichlet boundary, the constant mode alone has the variance τ² over the mesh's size.
        """
        size, is_pinned = self._sizes.sum(), len(self._free) < len(self.points)
        layer = math.sqrt(math.pi) * math.exp(math.lgamma(nu + 0.5) - math.lgamma(nu)) / (2 * kappa)
        if is_pinned:
            # The zeros hold the variance down within a range of them, which may be all of the mesh.
            inflation = 1 + layer * self._wall_size / size if range < self._diameter / 2 else 0
        else:
            inflation = max(1 + layer * self._wall_size / size, unit_tau**2 / size)
        if inflation > MOST_INFLATION:
            warn(
                f"the mesh is small or thin for range={range:g}: the variance is not sigma^2, but on average "
                f"some {inflation:.2g} times that or more; use a shorter range, or a mesh that reaches one "
                "range beyond the region that you need"
            )

    def _warn_if_coarse(self, nu: float, range: float) -> None:
        """Cells of width h resolve frequencies up to about π/h.

        In 2D the spectral density holds the share ``(1 + (π/(κh))²)**-ν`` of the variance beyond that,
        and in 3D somewhat more. For a small ν this is large on any mesh.
        """
        widest = range / FEWEST_CELLS_TO_A_RANGE
        share = self._sizes[self._widths > widest * (1 + 1e-9)].sum() / self._sizes.sum()
        cutoffs = math.pi * range / (math.sqrt(8 * nu) * self._widths)
        lost = np.average((1 + cutoffs**2) ** -nu, weights=self._sizes)
        if share > COARSE_SHARE:
            trouble = (
                f"range={range:g}: on {share:.0%} of it the range spans fewer than {FEWEST_CELLS_TO_A_RANGE} "
                f"cells, so the covariance there is not Matérn's; use cells narrower than {widest:.3g}, "
                "or a longer range"
            )
        elif lost > MOST_LOST_VARIANCE:
            trouble = (
                f"nu={nu:g}: roughly {lost:.0%} of the variance lies on scales below the cells, and is lost; "
                "use a finer mesh, a larger nu or a longer range"
            )
        else:
            return
        warn(f"the mesh is too coarse for {trouble}")

    def __repr__(self) -> str:
        return f"<MaternField: {self._domain.kind}, {len(self.points)} vertices>"


class _Covariance(SymmetricOperator):
    def __init__(self, smoothing: Smoothing, scale: float, free: Indices, size: int) -> None:
        super().__init__(size)
        self._smoothing, self._scale, self._free = smoothing, scale, free

    def _matmat(self, X: Array) -> Array:
        loads = X.toarray() if hasattr(X, "toarray") else np.asarray(X)
        if not np.isfinite(loads).all():
            raise ValueError("the covariance cannot multiply entries that are NaN or infinite")
        result = np.zeros(loads.shape, np.result_type(loads, float))
        result[self._free] = self._scale * self._smoothing(loads[self._free])
        return result


def checked_parameters(nu: float, range: float, sigma: float) -> tuple[float, float, float]:
    if _checks.positive("nu", nu) > LARGEST_NU:
        raise ValueError(f"nu must be at most {LARGEST_NU}, not {nu}; a larger one gives the same covariance")
    return float(nu), _checks.positive("range", range), _checks.nonnegative("sigma", sigma)


def _widths(corners: Array) -> Array:
    """Each cell's longest edge over sqrt(dim), which on the built-in meshes is the grid's spacing."""
    first, second = np.triu_indices(corners.shape[1], 1)
    squares = np.sum((corners[:, first] - corners[:, second]) ** 2, axis=2)
    return np.sqrt(squares.max(axis=1) / (corners.shape[1] - 1))
