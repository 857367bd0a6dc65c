"""The meshes that come with the package."""

from pathlib import Path

from ratprec import _checks


def sample_mesh(name: str) -> Path:
    """The path of a Gmsh file that is installed with ratprec.

    On the command line, write ``--mesh sample:NAME``.

    Parameters
    ----------
    name : {"riverbed", "riverbed-v22-numbered", "layered-bed", "pellet-3d-binary"}
        The geometry of the layered bed lies beside its mesh, with the suffix ``.geo``.

    Returns
    -------
    pathlib.Path

    Raises
    ------
    ValueError
        If there is no such sample.

    See Also
    --------
    DarcyStokes, FractionalDiffusion, MaternField : The problems that take a mesh.

    Examples
    --------
    >>> from ratprec.problems import sample_mesh
    >>> sample_mesh("riverbed").name
    'riverbed.msh'
    """
    samples = {path.stem: path for path in sorted(Path(__file__).parent.glob("*.msh"))}
    _checks.choice("the sample mesh", name, tuple(samples))
    return samples[name]
