"""Real processes, started together: how soon all verify each other, and what that moves."""

import fcntl
import random
import re
import statistics
import time
from collections import Counter
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from .lab import BenchError, Lab, run, running
from .nodes import Node
from .servers import Setup, dsecdns

NODES, LINKS = 60, 10
# An IPv4 header, and a TCP header with timestamps.
SEGMENT_HEADERS = 52
QUIET_SECONDS, LONGEST_TAIL = 1, 30


def topology(count: int, seed: int) -> list[set[int]]:
    """A random graph in which every node has LINKS links: a ring lattice, with its ends swapped."""
    rng = random.Random(seed)
    steps = range(1, LINKS // 2 + 1)
    peers = [
        {(at + sign * step) % count for step in steps for sign in (1, -1)} for at in range(count)
    ]
    for _ in range(20 * count * LINKS):
        a, c = rng.sample(range(count), 2)
        b, d = rng.choice(sorted(peers[a])), rng.choice(sorted(peers[c]))
        if len({a, b, c, d}) == 4 and d not in peers[a] and b not in peers[c]:
            for node, old, new in ((a, b, d), (b, a, c), (c, d, b), (d, c, a)):
                peers[node] ^= {old, new}
    return peers


def _loopback_bytes() -> int:
    lines = Path("/proc/net/dev").read_text().splitlines()
    return next(int(line.split(":")[1].split()[0]) for line in lines if line.strip()[:3] == "lo:")


def _wait_for_quiet() -> None:
    """Messages that are still on their way when all are verified count too."""
    for _ in range(LONGEST_TAIL):
        before = _loopback_bytes()
        time.sleep(QUIET_SECONDS)
        if _loopback_bytes() == before:
            return


def _busiest_process() -> int:
    """The most bytes that one process has moved on the connections that it still has open."""
    moved: Counter[str] = Counter()
    for line in run(["ss", "--tcp", "--info", "--processes", "--oneline", "-Hn"]).splitlines():
        if owner := re.search(r"pid=(\d+)", line):
            payload = re.findall(r"\bbytes_(?:sent|received):(\d+)", line)
            segments = re.findall(r"\bsegs_(?:in|out):(\d+)", line)
            moved[owner[1]] += sum(map(int, payload)) + SEGMENT_HEADERS * sum(map(int, segments))
    return max(moved.values())


def _round(lab: Lab, count: int, seed: int) -> tuple[float, float, float, float]:
    addresses = (f"127.1.{index // 250}.{1 + index % 250}" for index in range(count))
    nodes = [Node.generate(lab, f"ns.n{index}.bench.", at) for index, at in enumerate(addresses)]
    commands = []
    for node, peers in zip(nodes, topology(count, seed), strict=True):
        setup = Setup(lab, node.folder)
        commands.append(dsecdns(setup, node.member_sections(setup, (nodes[at] for at in peers))))

    def knows_all(folder: Path) -> bool:
        status = lab.control(folder, "status")
        return status is not None and status["trust"]["verified"] == count - 1

    with ExitStack() as stack:
        # Spawning takes seconds once the first nodes compete for the cores, so all wait on a lock.
        with (lab.folder() / "gate").open("w") as gate:
            fcntl.flock(gate, fcntl.LOCK_EX)
            wait = ["sh", "-c", 'flock --shared "$0" true && exec "$@"', gate.name]
            processes = [
                stack.enter_context(running([*wait, *command], node.folder))
                for node, command in zip(nodes, commands, strict=True)
            ]
            before, started = _loopback_bytes(), time.monotonic()
        for process in processes:
            process.wait_until("a node verifies all", partial(knows_all, process.folder), 0.1)
        seconds = time.monotonic() - started
        _wait_for_quiet()
        # Each byte is sent by one node and received by another.
        mean = 2 * (_loopback_bytes() - before) / count
        mebibytes = statistics.mean(process.mebibytes() for process in processes)
        return seconds, mean / 1000, _busiest_process() / 1000, mebibytes


def overlay(lab: Lab, scale: float, rounds: int) -> None:
    count = int(NODES * scale)
    if count <= LINKS:
        raise BenchError(f"{count} nodes cannot have {LINKS} links each")
    samples = [_round(lab, count, seed) for seed in range(rounds)]
    seconds, mean, most, mebibytes = map(statistics.median, zip(*samples, strict=True))
    print(f"{'nodes':8}{'seconds':>9}{'mean kB':>10}{'most kB on open links':>23}{'MiB each':>10}")
    print(f"{count:<8}{seconds:9.2f}{mean:10.0f}{most:23.0f}{mebibytes:10.1f}")
