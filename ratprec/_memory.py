"""Refusing quickly what cannot fit."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

PROCESS = Path("/proc/self")


def available_bytes() -> float:
    """The machine's memory, or the lowest limit that a container, a batch system or ulimit sets."""
    import psutil

    return float(min([psutil.virtual_memory().total, *_cgroup_limits(), *_room_under_ulimit()]))


def spare_bytes() -> float:
    """What this process can still take without swapping, or meeting one of those limits."""
    import psutil

    used = psutil.Process().memory_info().rss
    room = [limit - used for limit in _cgroup_limits()]
    return float(min([psutil.virtual_memory().available, *room, *_room_under_ulimit()]))


def require_memory(what: str, needed: float) -> None:
    if needed > (available := available_bytes()):
        amount = min(needed, 1e300) / 1e9
        raise ValueError(
            f"{what} is too large: it needs about {amount:.3g} GB of memory, of {available / 1e9:.3g} GB"
        )


def _room_under_ulimit() -> Iterator[int]:
    """These limits count address space, of which the loaded libraries already take much."""
    import psutil

    if not hasattr(psutil, "RLIMIT_AS"):  # Linux and FreeBSD have it
        return
    process = psutil.Process()
    for kind, used in ((psutil.RLIMIT_AS, "vms"), (psutil.RLIMIT_DATA, "data")):
        if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
            yield max(limit - getattr(process.memory_info(), used), 0)


def _cgroup_limits() -> Iterator[int]:
    """Those of this process's control group and of all above it: Slurm limits the job, not the task."""
    for mount, group, name in _memory_cgroups():
        for folder in (group, *group.parents):
            with suppress(OSError, ValueError):  # no such file, or "max"
                yield int((mount / folder / name).read_text())


def _memory_cgroups() -> Iterator[tuple[Path, PurePosixPath, str]]:
    """For cgroup v1 and v2: the mount point, our group below it, and the name of the limit's file."""
    try:
        memberships = (PROCESS / "cgroup").read_text(errors="replace").splitlines()
        mounts = (PROCESS / "mountinfo").read_text(errors="replace").splitlines()
    except OSError:  # not Linux
        return
    groups = {}
    for line in memberships:  # ID:CONTROLLERS:PATH, with no controllers for v2
        _, controllers, path = line.split(":", 2)
        groups.update(dict.fromkeys(controllers.split(","), PurePosixPath(path)))
    for line in mounts:  # ID PARENT DEVICE ROOT MOUNT-POINT ... - TYPE SOURCE OPTIONS
        place, _, system = line.partition(" - ")
        if system.startswith("cgroup2 "):
            group, name = groups.get(""), "memory.max"
        elif system.startswith("cgroup ") and "memory" in system.split()[-1].split(","):
            group, name = groups.get("memory"), "memory.limit_in_bytes"
        else:
            continue
        root, mount = place.split()[3:5]
        # A container sees its own group at the mount point, whatever its path on the host.
        is_below = group is not None and group.is_relative_to(root) and ".." not in group.parts
        yield Path(mount), group.relative_to(root) if group and is_below else PurePosixPath(), name
