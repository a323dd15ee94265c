"""Limits, from made-up /proc and /sys folders laid out as each kind of host has them."""

import os

import pytest

from cmm.base import cgroups, limits

GIB, NONE = 2**30, 9223372036854771712
JOB = "slurm/uid_1000/job_7"
V1 = "36 32 0:33 {} /sys/fs/cgroup/{} rw,relatime shared:9 - cgroup cgroup rw,{}\n"
HOSTS = {
    "Slurm on version 1, with the limit above the task's own group": (
        f"5:cpu,cpuacct:/{JOB}/step_0\n4:memory:/{JOB}/step_0/task_0\n1:name=systemd:/x\n0::/\n",
        V1.format("/", "memory", "memory") + V1.format("/", "cpu,cpuacct", "cpu,cpuacct"),
        {
            "memory/memory.limit_in_bytes": NONE,
            f"memory/{JOB}/memory.limit_in_bytes": GIB,
            f"memory/{JOB}/step_0/task_0/memory.limit_in_bytes": NONE,
            "memory/slurm/uid_1000/job_8/memory.limit_in_bytes": 4096,
            f"cpu,cpuacct/{JOB}/cpu.cfs_quota_us": 150000,
            f"cpu,cpuacct/{JOB}/cpu.cfs_period_us": 100000,
            f"cpu,cpuacct/{JOB}/step_0/cpu.cfs_quota_us": -1,
            f"cpu,cpuacct/{JOB}/step_0/cpu.cfs_period_us": 100000,
        },
    ),
    "a container on version 1, which sees only its own part of the tree": (
        "4:memory:/docker/a b/job\n3:cpu:/docker/a b\n",
        "".join(V1.format(r"/docker/a\040b", name, name) for name in ("memory", "cpu")),
        {
            "memory/memory.limit_in_bytes": 2 * GIB,
            "memory/job/memory.limit_in_bytes": GIB,
            "cpu/cpu.cfs_quota_us": 75000,
            "cpu/cpu.cfs_period_us": 50000,
        },
    ),
    "version 1, with the limit on an ancestor out of sight": (
        "4:memory:/\n3:cpu:/\n",
        "",
        {
            "memory/memory.limit_in_bytes": NONE,
            "memory/memory.stat": f"cache 5\nhierarchical_memory_limit {GIB}\nrss 7",
            "cpu/cpu.cfs_quota_us": 150000,
            "cpu/cpu.cfs_period_us": 100000,
        },
    ),
    "version 2, with the least limit not the nearest": (
        "0::/a/b:c/d\n",
        "30 23 0:26 / /sys/fs/cgroup rw - cgroup2 cgroup2 rw,nsdelegate\n",
        {
            "a/memory.max": GIB,
            "a/b:c/memory.max": 4 * GIB,
            "a/b:c/d/memory.max": "max",
            "a/cpu.max": "150000 100000",
            "a/b:c/cpu.max": "800000 100000",
            "a/b:c/d/cpu.max": "max 100000",
        },
    ),
    "version 2 in an unusual place, with memory.high": (
        "0::/a\n1:name=systemd:/\n",
        "30 23 0:26 / /sys/fs/cgroup/unified rw - cgroup2 none rw\n",
        {
            "unified/a/memory.max": 2 * GIB,
            "unified/a/memory.high": GIB,
            "unified/cpu.max": "150000 100000",
        },
    ),
}


def host(system, groups, mounts, files):
    files = {f"sys/fs/cgroup/{name}": f"{content}\n" for name, content in files.items()}
    for name, content in {
        "proc/self/cgroup": groups,
        "proc/self/mountinfo": mounts,
        **files,
    }.items():
        (system / name).parent.mkdir(parents=True, exist_ok=True)
        (system / name).write_text(content)
    return system


@pytest.mark.parametrize("kind", HOSTS)
def test_the_least_limit_is_found(tmp_path, kind):
    system = host(tmp_path, *HOSTS[kind])
    assert min(cgroups.memory_limits(system)) == GIB
    assert min(cgroups.cpu_quotas(system)) == 1.5


def test_a_group_that_the_process_is_not_in_sets_no_limit(tmp_path):
    assert not list(cgroups.memory_limits(tmp_path))
    assert not list(cgroups.memory_limits(host(tmp_path, "0::/../b\n", "", {"memory.max": GIB})))


def test_a_job_sizes_itself_by_its_limits(monkeypatch):
    monkeypatch.setattr(cgroups, "memory_limits", lambda: [NONE, GIB])
    monkeypatch.setattr(cgroups, "cpu_quotas", lambda: [8.0, 2.5])
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert (limits.default_memory(), limits.usable_cores()) == (GIB // 4, 3)
