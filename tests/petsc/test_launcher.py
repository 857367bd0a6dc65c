"""However a check fails, and on whichever rank, it is named and the others still run."""

from launcher import run_checks

CHECKS = """
import os, pytest
from petsc4py import PETSc

WORLD = PETSc.COMM_WORLD

def test_before(): pass

def test_one_rank_fails_while_the_other_waits():
    assert WORLD.rank == 0, "the second rank disagrees"
    WORLD.barrier()

def test_skipped(): pytest.skip("no reason")

def test_one_rank_dies():
    if WORLD.rank == 0:
        os._exit(3)

def test_after(): pass
"""


def test_failures_are_named_and_the_other_checks_run(tmp_path):
    (tmp_path / "check_some.py").write_text(CHECKS)
    (tmp_path / "check_broken.py").write_text("import a_missing_module")
    checks = run_checks(2, tmp_path / "check_broken.py", tmp_path / "check_some.py", "--rootdir", tmp_path)
    assert {name.partition("::test_")[2]: outcome for name, outcome in checks.outcomes.items()} == {
        "before": "passed",
        "one_rank_fails_while_the_other_waits": "failed",
        "skipped": "skipped: no reason",
        "one_rank_dies": "failed",
        "after": "passed",
    }
    assert "disagrees" in checks.failures["check_some.py::test_one_rank_fails_while_the_other_waits"]
    assert "a_missing_module" in checks.failures["outside the checks"]
