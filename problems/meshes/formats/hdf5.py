"""XDMF and MED files, put in the form that meshio's readers expect."""

import io
from pathlib import Path
from xml.etree import ElementTree

import h5py
import meshio
import numpy as np
from meshio.xdmf.main import XdmfReader

from ratprec.darcy_stokes.forms.vertex_sets import locate_rows

from ..tagged import Group
from .contents import Contents, add_facets, text_of
from .meshio_meshes import failing_as, from_meshio

UNREADABLE_XDMF = "it is not a complete XDMF file with an unstructured mesh"
WHOLE = "MED_NO_PROFILE_INTERNAL"  # MED's name for values on all cells of a type


def read_xdmf(path: Path) -> Contents:
    """The first grid is the mesh. DOLFINx adds a grid for each set of tags, on the same points."""
    with failing_as(UNREADABLE_XDMF):
        root = ElementTree.parse(path).getroot()
    for item in root.iter("DataItem"):
        name = (item.text or "").strip().rpartition(":")[0]
        if item.get("Format") == "HDF" and not (path.resolve().parent / name).is_file():
            raise ValueError(f"its numbers are in {name}, which is missing; keep the two files together")
    with failing_as(UNREADABLE_XDMF):
        grids = [grid for grid in root.iter("Grid") if grid.find("Topology") is not None]
        # A grid with a geometry of its own is a later time step, or another mesh.
        tag_grids = [grid for grid in grids[1:] if grid.find("Geometry") is None]
        others = [grid for grid in grids[1:] if grid not in tag_grids and grid.find("Time") is None]
        geometry = next(grids[0].iter("Geometry"))
        meshes = [_read_grid(path, root, grid, geometry) for grid in [grids[0], *tag_grids]]
    if others:
        raise ValueError(f"it holds {len(others) + 1} meshes; save the one to use in a file of its own")
    contents, *extras = map(from_meshio, meshes)
    for extra in extras:
        _add_tags(contents, extra)
    return contents


def _read_grid(
    path: Path, root: ElementTree.Element, grid: ElementTree.Element, geometry: ElementTree.Element
) -> meshio.Mesh:
    alone = ElementTree.Element("Xdmf")
    copy = ElementTree.SubElement(ElementTree.SubElement(alone, "Domain"), "Grid")
    copy.extend([geometry, *grid.findall("Topology"), *grid.findall("Information")])
    copy.extend(array for array in grid.findall("Attribute") if array.get("Center") == "Cell")
    for topology in copy.findall("Topology"):
        kind = topology.attrib.pop("Type", None) or topology.get("TopologyType", "")
        topology.set("TopologyType", kind.capitalize())  # FEniCS writes PolyLine
    reader = XdmfReader(path)
    return reader.read_xdmf2(alone) if root.get("Version", "3").startswith("2") else reader.read_xdmf3(alone)


def _add_tags(contents: Contents, extra: Contents) -> None:
    dim = max(contents.layers, default=0)
    if facets := extra.layers.get(dim - 1):
        for group in facets.groups:
            add_facets(contents, dim - 1, group.name, group.number, [facets.corners[group.members]])
    if cells := extra.layers.get(dim):
        layer = contents.layers[dim]
        rows = locate_rows(layer.corners, cells.corners)
        if (rows < 0).any():
            raise ValueError("it has tags for cells that are not in its mesh")
        layer.groups += [Group(group.name, group.number, rows[group.members]) for group in cells.groups]
        for name, values in cells.arrays.items():
            layer.arrays[name] = np.full((len(layer.corners), *values.shape[1:]), np.nan)
            layer.arrays[name][rows] = values


def read_med(path: Path) -> Contents:
    """meshio fails on a family that is in no group and on names beyond ASCII, so it gets a copy without."""
    copy, families = io.BytesIO(path.read_bytes()), {}
    with failing_as("it is not a complete MED file with one unstructured mesh"):
        with h5py.File(copy, "r+") as file:
            paths: list[str] = []
            file.visit(paths.append)
            for name in paths:
                parent, _, last = name.rpartition("/")
                if "FAS" in name.split("/") and last in ("ELEME", "NOEUD"):
                    if last == "ELEME":
                        families = {
                            int(family.attrs["NUM"]): _names(family) for family in file[name].values()
                        }
                    del file[name]
                elif last == "NOD" and "FAM" not in file[parent]:
                    file[parent]["FAM"] = np.zeros(file[name].attrs["NBR"], dtype=int)
            counts = {name.split("/")[-2]: file[name].attrs["NBR"] for name in paths if name.endswith("/NOD")}
            for field in file.get("CHA", {}).values():
                for step in field.values():
                    _cover_all_cells(step, counts)
        mesh = meshio.med.read(copy)
    mesh.cell_tags = families
    return from_meshio(mesh)


def _names(family: h5py.Group) -> list[str]:
    return [text_of(row.tobytes()) for row in family["GRO/NOM"][()]] if "GRO" in family else []


def _cover_all_cells(step: h5py.Group, counts: dict[str, int]) -> None:
    """meshio wants a field on every type of cell or on none. Give it NaN where it has no values."""
    if not any(name != "NOE" for name in step):
        return
    for kind, count in counts.items():
        if not any(name.endswith(f".{kind}") for name in step):
            cells = step.create_group(f"MAI.{kind}")
            cells.attrs["PFL"] = np.bytes_(WHOLE)
            values = cells.create_group(WHOLE)
            values.attrs.update(NBR=count, NGA=1)
            values["CO"] = np.full(count, np.nan)
