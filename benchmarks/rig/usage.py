"""What a daemon and its planner use and count."""

import asyncio
import os
import re
import urllib.request
from collections import defaultdict
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families
from prometheus_client.samples import Sample

from jrcasd.emulation.daemon_process import DaemonProcess


def planner_pid(daemon: DaemonProcess) -> int | None:
    """None between one planner and the next."""
    for entry in daemon.logged("planner started")[-1:]:
        if (fields := _stat(entry["pid"])) and fields[0] != "Z" and int(fields[1]) == daemon.pid:
            return int(entry["pid"])
    return None


def resident_mib(pid: int) -> float:
    fields = _stat(pid)
    return int(fields[21]) * os.sysconf("SC_PAGE_SIZE") / 2**20 if fields else 0.0


def peak_mib(pid: int) -> float:
    """The largest resident size so far. Not ru_maxrss: that starts from what the parent held."""
    return _mib(pid, "status", "VmHWM")


def family_mib(pid: int) -> tuple[float, float]:
    """The proportional set size of a process, and that of all its descendants together.

    A page that a forked child shares with its parent counts once. Pages of files are left out:
    their share changes whenever an unrelated process maps the same library.
    """
    children = defaultdict(list)
    for other in (int(entry.name) for entry in Path("/proc").glob("[0-9]*")):
        if fields := _stat(other):
            children[int(fields[1])].append(other)
    family = [pid]
    for member in family:
        family += children[member]
    own, *others = (_mib(each, "smaps_rollup", "Pss_Anon|Pss_Shmem|SwapPss") for each in family)
    return own, sum(others)


def cpu_seconds(pid: int) -> float:
    fields = _stat(pid)
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def samples(daemon: DaemonProcess) -> list[Sample]:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(f"http://{daemon.http}/metrics") as response:
        families = text_string_to_metric_families(response.read().decode())
    return [each for family in families for each in family.samples]


async def counted(daemon: DaemonProcess, metric: str, **labels: str) -> float:
    """The sum over the metric's series that have these labels."""
    found = [each for each in await asyncio.to_thread(samples, daemon) if each.name == metric]
    if not found:
        raise LookupError(f"the daemon has no metric {metric}")
    return sum(sample.value for sample in found if labels.items() <= sample.labels.items())


def _mib(pid: int, file: str, fields: str) -> float:
    """The sum of the fields that match. 0 once the process is gone."""
    try:
        text = Path(f"/proc/{pid}/{file}").read_text()
    except (FileNotFoundError, ProcessLookupError):
        return 0.0
    return sum(map(int, re.findall(rf"^(?:{fields}):\s*(\d+) kB", text, re.M))) / 1024


def _stat(pid: int) -> list[str]:
    """The fields of proc_pid_stat(5), from the state on. Empty once the process is gone."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    except (FileNotFoundError, ProcessLookupError):
        return []
