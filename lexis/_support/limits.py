"""The memory and cores that a Linux job may use, by its control groups and by SLURM.

`root` is the root of the file system.
"""

import math
import os
from pathlib import Path


def memory_headroom(root: Path) -> float:
    """The bytes left under the tightest limit; infinite without one."""
    status = root / "proc/self/status"
    per_core = _slurm("MEM_PER_CPU") * min(_slurm("CPUS_ON_NODE"), _slurm("JOB_CPUS_PER_NODE"))
    left = [
        min(_slurm("MEM_PER_NODE"), per_core) * 2**20 - 1024 * (number_in(status, "VmRSS:") or 0),
        (number_in(root / "proc/self/limits", "space") or math.inf) - 1024 * (number_in(status, "VmSize:") or 0),
    ]
    for group in _groups(root, "memory"):
        if limit := number_in(group / "memory.max") or number_in(group / "memory.limit_in_bytes"):
            left.append(limit - _memory_in_use(group))
    return max(min(left), 0.0)


def core_limit(root: Path) -> float:
    """The cores' worth of time that the tightest limit allows; infinite without one."""
    limits = [_slurm("CPUS_PER_TASK"), _slurm("CPUS_ON_NODE")]
    for group in _groups(root, "cpu"):
        words = _words(group / "cpu.max") or _words(group / "cpu.cfs_quota_us") + _words(group / "cpu.cfs_period_us")
        if len(words) == 2 and all(word.isdigit() and int(word) for word in words):  # Not "max" or -1.
            limits.append(int(words[0]) / int(words[1]))
    return min(limits)


def number_in(file: Path, label: str | None = None) -> float | None:
    """The file's first word, or the one after `label`, if that is a number."""
    words = _words(file)
    try:
        return float(words[0 if label is None else words.index(label) + 1])
    except (ValueError, IndexError):
        return None


def _groups(root: Path, controller: str) -> list[Path]:
    """The folders of this process's group and of all above it, since each of their limits binds.

    A container sees its own group as the top one, whatever path it is told.
    """
    top = root / "sys/fs/cgroup"
    folders = [top, top / controller]
    for line in _text(root / "proc/self/cgroup").splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):  # Version 2 names none.
            steps = [step for step in path.split("/") if step not in ("", "..")]
            for mount in {top / controllers, top / controller} if controllers else {top}:
                folders += [mount.joinpath(*steps[:depth]) for depth in range(len(steps) + 1)]
    return list(dict.fromkeys(folders))


def _memory_in_use(group: Path) -> float:
    """Without the cache of files, which the system gives up on demand."""
    stat = group / "memory.stat"
    for own, shared in (("anon", "shmem"), ("total_rss", "total_shmem"), ("rss", "shmem")):
        if (used := number_in(stat, own)) is not None:
            return used + (number_in(stat, shared) or 0)
    return number_in(group / "memory.current") or number_in(group / "memory.usage_in_bytes") or 0


def _slurm(name: str) -> float:
    """SLURM writes 0 for no limit."""
    value = os.environ.get(f"SLURM_{name}", "")
    return (int(value) if value.isdigit() else 0) or math.inf


def _words(file: Path) -> list[str]:
    return _text(file).split()


def _text(file: Path) -> str:
    try:
        return file.read_text(encoding="utf-8", errors="replace")
    except OSError:
        return ""
