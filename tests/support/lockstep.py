"""pytest on every rank, one check at a time: mpiexec python lockstep.py JOURNAL [pytest's arguments]

The other ranks could wait for ever for one that has failed, so a failure ends the run. The journal says
which check that was, and a run with the same journal goes on after it. `launcher.run_checks` does that.
"""

import faulthandler
import json
import os
import sys
from pathlib import Path

import pytest
from petsc4py import PETSc

MOST_SECONDS = 300  # for one check
WORLD = PETSc.COMM_WORLD


class Lockstep:
    """The journal is a JSON object, from each check's name to "passed", "failed" or "skipped: why"."""

    def __init__(self, journal):
        self._journal, self._outcomes = journal, json.loads(journal.read_text())

    def pytest_collection_modifyitems(self, items):
        items[:] = [item for item in items if item.nodeid not in self._outcomes]

    def pytest_collectreport(self, report):
        if report.skipped:
            self._record(report.nodeid, _skipped(report))

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_protocol(self, item):
        self._record(item.nodeid, "failed")  # which stands if the run ends here
        self._outcome = "passed"
        faulthandler.dump_traceback_later(MOST_SECONDS, exit=True, file=sys.__stderr__)
        result = yield
        self._record(item.nodeid, self._outcome)
        faulthandler.cancel_dump_traceback_later()
        return result

    def pytest_runtest_logreport(self, report):
        if report.skipped:
            self._outcome = _skipped(report)
        elif report.failed:
            os.write(2, f"On rank {WORLD.rank}:\n{report.longreprtext}\n".encode())
            os._exit(1)

    def _record(self, name, outcome):
        """Only once all ranks have come this far, and before any goes on."""
        WORLD.barrier()
        self._outcomes[name] = outcome
        if WORLD.rank == 0:
            self._journal.write_text(json.dumps(self._outcomes))
        WORLD.barrier()


def _skipped(report):
    return f"skipped: {report.longrepr[2].removeprefix('Skipped: ')}"


if __name__ == "__main__":
    journal, *arguments = sys.argv[1:]
    always = ["-qs", "-p", "no:cacheprovider", "--doctest-modules", "--continue-on-collection-errors"]
    status = pytest.main([*always, *arguments], [Lockstep(Path(journal))])
    sys.exit(0 if status == pytest.ExitCode.NO_TESTS_COLLECTED else status)
