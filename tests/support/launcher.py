"""Start programs under MPI. To run some checks by hand, with the Python of a PETSc environment:

python tests/support/launcher.py 2 tests/petsc/collective/check_pc.py [-k fieldsplit]
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[2]
COLLECTIVE = ROOT / "tests/petsc/collective"
# MPICH from a wheel lives in the environment. Its default launcher starts a session for each rank, and
# Linux does not let a waiting rank yield its core to another session; gforker keeps them in one.
OWN_MPIEXEC = shutil.which("mpiexec.gforker", path=Path(sys.prefix, "bin"))
VARIABLES = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    # There may be more ranks than cores, so one that waits must yield.
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "0",
    # The tests of the outer process judge the skips of the ranks.
    "RATPREC_NO_SKIPS": "",
}
if OWN_MPIEXEC:
    VARIABLES["LD_LIBRARY_PATH"] = str(Path(sys.prefix, "lib"))


def launch(ranks, *command, timeout=600, **variables):
    """The ranks append to files themselves, since gforker can lose the end of what it relays."""
    with tempfile.TemporaryDirectory() as folder:
        out, err = Path(folder, "out"), Path(folder, "err")
        redirected = "sh", "-c", f'exec "$@" >>"{out}" 2>>"{err}"', "sh", *map(str, command)
        with out.open("a") as stdout, err.open("a") as stderr:
            done = subprocess.run(
                [OWN_MPIEXEC or "mpiexec", "-n", str(ranks), *redirected],
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
                timeout=timeout + 30,
                env=os.environ | VARIABLES | {"MPIEXEC_TIMEOUT": str(timeout)} | variables,
            )
        done.stdout, done.stderr = (path.read_text("utf-8", errors="replace") for path in (out, err))
    return done


def mpiexec(ranks, *arguments, timeout=600):
    done = launch(ranks, sys.executable, *arguments, timeout=timeout)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@dataclass(frozen=True)
class Checks:
    """The outcome of each check by its name, and what the ranks printed for those that failed."""

    outcomes: dict[str, str]
    failures: dict[str, str]

    def __str__(self):
        return ", ".join(f"{count} {outcome}" for outcome, count in Counter(self.outcomes.values()).items())

    def report(self):
        details = [f"---- {name} ----\n{output}" for name, output in self.failures.items()]
        return "\n".join([*details, *(f"FAILED {name}" for name in self.failures), str(self)])


def run_checks(ranks, *arguments):
    """All share one start of MPI, which is slow, unless one fails: then the rest get another."""
    failures = {}
    with tempfile.TemporaryDirectory() as folder:
        (journal := Path(folder, "journal.json")).write_text("{}")
        command = sys.executable, Path(__file__).with_name("lockstep.py"), journal, *arguments
        while True:
            # On a signal to stop, PETSc would call MPI_Abort, which can hang.
            done = launch(ranks, *command, timeout=1800, PETSC_OPTIONS="-no_signal_handler")
            outcomes = json.loads(journal.read_text())
            failed = [
                name for name, outcome in outcomes.items() if outcome == "failed" and name not in failures
            ]
            if not failed:
                break
            failures[failed[0]] = done.stderr
    if done.returncode or not outcomes:
        failures["outside the checks"] = done.stdout + done.stderr
    return Checks(outcomes, failures)


if __name__ == "__main__":
    checks = run_checks(int(sys.argv[1]), *sys.argv[2:])
    print(checks.report())
    sys.exit(bool(checks.failures))
