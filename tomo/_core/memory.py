"""How much memory this process may still take, on a machine of its own or within a job."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

from tomo._core.errors import TomoError

_PROCESS = Path("/proc/self")
# A control group's limit, its use, and the prefix of its totals in memory.stat.
_CGROUP_FILES = {
    "cgroup2": ("memory.max", "memory.current", ""),
    "cgroup": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
}


def available_bytes() -> int:
    """The least of the machine's free memory and the room under a cgroup's limit or a ulimit.

    SLURM, Docker and Kubernetes limit a job through cgroups, and kill it without a message.
    """
    return max(0, min([psutil.virtual_memory().available, *_cgroup_room(), *_ulimit_room()]))


def require_memory(needed_bytes: float, what: str, remedy: str) -> None:
    """Refuse work that would not fit, before it starts. `remedy` is a whole sentence."""
    if needed_bytes > (free := available_bytes()):
        raise TomoError(
            f"{what} would need {needed_bytes / 1e9:,.2f} GB, too large for the "
            f"{free / 1e9:,.2f} GB of memory that are free. {remedy}"
        )


def _cgroup_room() -> Iterator[int]:
    for folder, kind in _cgroups():
        limit, usage, prefix = _CGROUP_FILES[kind]
        with suppress(OSError, ValueError):  # A group without a limit has no file, or says "max".
            room = int((folder / limit).read_text()) - int((folder / usage).read_text())
            # Cached files count as used, but the kernel gives them up before it kills.
            with suppress(OSError, ValueError):
                totals = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                room += sum(int(totals.get(f"{prefix}{a}_file", 0)) for a in ("active", "inactive"))
            yield room


def _cgroups() -> Iterator[tuple[Path, str]]:
    """The folders of this process's groups and of their parents, whose limits bind it too."""
    try:
        memberships = (_PROCESS / "cgroup").read_text(errors="replace").splitlines()
        mounts = (_PROCESS / "mountinfo").read_text(errors="replace").splitlines()
    except OSError:
        return
    groups = {}
    for line in memberships:
        _, controllers, group = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(group)
    for line in mounts:
        mount, _, system = (part.split() for part in line.partition(" - "))
        kind = system[0] if system else ""
        if kind in groups and (kind == "cgroup2" or "memory" in system[-1].split(",")):
            # A container sees its own group as the root of the mount.
            root, own = mount[3], groups[kind]
            inner = own.relative_to(root) if own.is_relative_to(root) else PurePosixPath()
            yield from ((Path(mount[4], part), kind) for part in (inner, *inner.parents))


def _ulimit_room() -> Iterator[int]:
    if sys.platform == "linux":  # Other systems do not enforce these limits.
        import resource

        for kind, held in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield limit - getattr(psutil.Process().memory_info(), held)
