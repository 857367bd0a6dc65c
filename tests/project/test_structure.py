import ast
import re
import subprocess
import sys
from importlib.util import find_spec, resolve_name

import pytest
from truth import ROOT

LAYERS = [
    {"functions", "_specification", "approximation", "files"},
    {"solvers"},
    {"operators"},
    {"darcy_stokes"},
    {"integrators", "petsc"},
    {"cli"},
    {"problems"},
]
ONLY_IN = {
    "petsc4py": "ratprec.petsc",
    "numba": "ratprec.solvers.multigrid",
    "skfem": "ratprec.problems",
    "meshio": "ratprec.problems",
}
MODULE_NAME = re.compile(rf"(ratprec\.\w+|{'|'.join(ONLY_IN)})(\.\w+)*")


def imports():
    for path in [*ROOT.glob("ratprec/**/*.py"), *ROOT.glob("problems/**/*.py")]:
        module = "ratprec." + ".".join(path.relative_to(ROOT).with_suffix("").parts).removeprefix("ratprec.")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((module, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
                yield from ((module, f"{base}.{alias.name}") for alias in node.names)
            elif isinstance(node, ast.Constant) and MODULE_NAME.fullmatch(str(node.value)):
                yield module, node.value  # as import_module takes it


def layer(name):
    """The private modules at the top of the package lie below all layers."""
    return next((rank for rank, names in enumerate(LAYERS) if name.split(".")[1] in names), -1)


def test_imports_point_one_way():
    internal = [
        (module, name)
        for module, name in imports()
        if name.startswith("ratprec.") and not module.startswith("ratprec.__")
    ]
    assert len(internal) > 300
    upward = {(module, name.rpartition(".")[0]) for module, name in internal if layer(name) > layer(module)}
    assert upward == {("ratprec.cli.main", "ratprec.problems.commands")}  # it loads the subcommands by name


def test_the_model_problems_leave_petsc_objects_to_the_toolkit():
    assert [module for module, name in imports() if "problems" in module and "_bindings" in name] == []


def test_the_discretisation_runs_no_solver():
    solvers = r"scipy\.sparse\.linalg\.(cg|gmres|minres)|pyamg|.*\.(solving|krylov|multigrid|set_up)\."
    forms = [(module, name) for module, name in imports() if ".darcy_stokes.discretisation." in module]
    assert forms
    assert [(module, name) for module, name in forms if re.match(solvers, name)] == []


def test_heavy_libraries_stay_in_their_folders():
    assert [
        (module, name)
        for module, name in imports()
        if not module.startswith(ONLY_IN.get(name.split(".")[0], ""))
    ] == []


def test_a_small_problem_loads_no_compiler():
    code = """import sys, numpy, scipy.sparse as sp, ratprec as rp
line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(50, 50))
rp.Resolvents(sp.kronsum(line, line)).apply(rp.functions.power(-0.5), numpy.ones(2500))
print(*{"numba", "pyamg", "skfem", "click", "petsc4py"} & set(sys.modules))"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


def test_without_petsc4py_the_import_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "petsc4py", None)
    assert find_spec("ratprec.petsc")
    with pytest.raises(ImportError, match="pip install petsc petsc4py"):
        import ratprec.petsc  # noqa: F401


def test_no_test_leaves_approx_its_default_of_1e_12():
    """Fluxes in SI units are often smaller, and would then pass whatever they are."""
    calls = [
        (f"{path.name}:{node.lineno}", [keyword.arg for keyword in node.keywords])
        for path in ROOT.glob("tests/**/*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Call) and ast.unparse(node.func).endswith("approx")
    ]
    assert calls
    assert [place for place, keywords in calls if "abs" not in keywords] == []
