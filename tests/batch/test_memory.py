"""The memory guard sees a job's limit."""

import resource
import sys

import psutil
import pytest

from tomo import TomoError
from tomo._core import memory

MB = 10**6
V1 = "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"
V2 = "memory.max", "memory.current", "inactive_file"


@pytest.mark.parametrize(
    ("member", "root", "system", "limited", "names"),
    [
        ("0::/slurm/job/step", "/", "cgroup2 cgroup2 rw", "slurm/job", V2),
        ("0::/", "/", "cgroup2 cgroup2 rw", "", V2),
        ("5:cpu:/\n4:memory:/slurm/job", "/", "cgroup cgroup rw,memory", "slurm/job", V1),
        ("4:memory:/docker/abc", "/docker/abc", "cgroup cgroup rw,memory", "", V1),
    ],
    ids=["v2 parent", "v2 container", "v1", "v1 container"],
)
def test_a_cgroup_limit(member, root, system, limited, names, tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "_PROCESS", tmp_path)
    (tmp_path / "cgroup").write_text(member + "\n")
    (tmp_path / "mountinfo").write_text(f"40 36 0:36 {root} {tmp_path}/fs rw - {system}\n")
    (step := tmp_path / "fs/slurm/job/step").mkdir(parents=True)
    (step / "memory.max").write_text("max\n")
    folder = tmp_path / "fs" / limited
    (folder / names[0]).write_text(f"{100 * MB}\n")
    (folder / names[1]).write_text(f"{70 * MB}\n")
    (folder / "memory.stat").write_text(f"anon {50 * MB}\n{names[2]} {20 * MB}\n")
    assert memory.available_bytes() == 50 * MB
    memory.require_memory(50 * MB, "This", "Ask for less.")
    with pytest.raises(TomoError, match=r"This would need 0.06 GB.* 0.05 GB .*Ask for less"):
        memory.require_memory(60 * MB, "This", "Ask for less.")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_a_ulimit():
    before = resource.getrlimit(resource.RLIMIT_AS)
    limit = psutil.Process().memory_info().vms + 300 * MB
    resource.setrlimit(resource.RLIMIT_AS, (limit, before[1]))
    try:
        available = memory.available_bytes()
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)
    assert available == pytest.approx(300 * MB, rel=0.3)
