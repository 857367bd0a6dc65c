import subprocess
import sys
from types import SimpleNamespace

import psutil
import pytest

from ratprec import _memory

V1 = "36 25 0:31 {root} {mount} rw,nosuid shared:15 - cgroup cgroup rw,memory"
V2 = "30 23 0:26 {root} {mount} rw,nosuid - cgroup2 cgroup2 rw,nsdelegate"
UNLIMITED = 9223372036854771712


@pytest.fixture
def process(tmp_path, monkeypatch):
    """The /proc/self of a machine with 8000 bytes."""
    monkeypatch.setattr(_memory, "PROCESS", tmp_path)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=8000))
    return tmp_path


@pytest.mark.parametrize(
    ("mount", "root", "membership", "limits", "expected"),
    [
        (V2, "/", "0::/", {".": 500}, 500),
        (V2, "/", "0::/", {".": "max"}, 8000),
        (V2, "/", "0::/slurm/job/task", {"slurm/job": 300, "slurm/job/task": "max", "other": 1}, 300),
        (V1, "/", "5:cpu:/other\n4:memory:/job/task", {"job": 200, "job/task": UNLIMITED, "other": 1}, 200),
        (V1, "/docker/a", "4:memory:/docker/a", {".": 700}, 700),
        (V1, "/docker/a", "4:memory:/docker/a/inner", {".": 700, "inner": 600}, 600),
    ],
)
def test_control_groups(mount, root, membership, limits, expected, process):
    (process / "cgroup").write_text(membership + "\n")
    (process / "mountinfo").write_text(
        "22 1 8:1 / / rw - ext4 /dev/sda1 rw\n" + mount.format(root=root, mount=process / "groups")
    )
    for group, limit in limits.items():
        (folder := process / "groups" / group).mkdir(parents=True, exist_ok=True)
        (folder / ("memory.max" if mount == V2 else "memory.limit_in_bytes")).write_text(f"{limit}\n")
    assert _memory.available_bytes() == expected


def test_systems_without_proc_or_rlimit(process, monkeypatch):
    monkeypatch.delattr(psutil, "RLIMIT_AS", raising=False)
    _memory.require_memory("it", 8000)
    with pytest.raises(ValueError, match="too large"):
        _memory.require_memory("it", 8001)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce the limit")
def test_ulimit_counts_what_is_already_mapped():
    code = """import psutil, resource
from ratprec._memory import available_bytes
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 10**8,) * 2)
print(available_bytes())"""
    assert float(subprocess.check_output([sys.executable, "-c", code])) == pytest.approx(1e8, rel=0.1, abs=0)
