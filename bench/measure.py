"""Puts one server under load."""

import socket
import statistics
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from .data import SERVER, ZONE, serves
from .lab import PATIENCE, BenchError, Command, Lab, Process, pinned, run, running
from .servers import Setup

# The queries that may be unanswered at a time.
HIT_WINDOW, MISS_WINDOW = 128, 64
# At a set rate the window is wide, so that a pause shows as latency and does not slow the load.
PACED_WINDOW = 2048


@dataclass(frozen=True)
class Work:
    """What a server is asked."""

    queries: Path
    # The server is ready when it gives this zone's SOA.
    zone: str = ZONE
    # Whether to fill the cache first.
    warm: bool = False
    # Whether each query may be asked only once.
    once: bool = False


def _nothing(_: Process) -> AbstractContextManager[object]:
    return nullcontext()


@dataclass(frozen=True)
class Entrant:
    """A server, ready to be started."""

    command: Callable[[Setup], Command]
    # Entered once the server answers, and left after the load.
    beside: Callable[[Process], AbstractContextManager[object]] = _nothing
    # The echo's replies are not answers.
    judged: bool = True


@dataclass(frozen=True)
class Method:
    transport: str
    threads: int
    seconds: float
    rounds: int
    # Queries a second, or 0 for as many as the server answers.
    rate: float = 0


class Sample(NamedTuple):
    per_cpu_second: float
    per_second: float
    mebibytes: float
    start_seconds: float
    median_microseconds: float
    p99_microseconds: float


def _is_free(address: str) -> bool:
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        try:
            probe.bind((address, 53))
        except OSError:
            return False
    return True


@contextmanager
def serving(setup: Setup, command: Command, cores: Sequence[int], zone: str) -> Iterator[Process]:
    with running(pinned(cores, command), setup.folder) as process:
        process.wait_until(f"{command[0]} answers", lambda: serves(setup.address, zone))
        yield process
    # The children of a killed server hold its port a moment longer.
    deadline = time.monotonic() + PATIENCE
    while not _is_free(setup.address) and time.monotonic() < deadline:
        time.sleep(0.02)


def measure(lab: Lab, name: str, entrant: Entrant, work: Work, method: Method) -> Sample:
    def load(transport: str, seconds: float, window: int, passes: int, rate: float) -> list[float]:
        command = (lab.load, transport, SERVER, work.queries, seconds, window, passes, rate)
        return [float(word) for word in run(pinned(lab.cores[-1:], command)).split()]

    setup = Setup(lab, lab.folder(), threads=method.threads, tls=method.transport == "tls")
    window = MISS_WINDOW if work.once else PACED_WINDOW if method.rate else HIT_WINDOW
    command, started = entrant.command(setup), time.monotonic()
    with serving(setup, command, lab.cores[: method.threads], work.zone) as server:
        start_seconds = time.monotonic() - started
        with entrant.beside(server):
            if work.warm:
                load("udp", PATIENCE, MISS_WINDOW, 1, 0)
            before = server.cpu_seconds()
            right, wrong, lost, seconds, median, p99 = load(
                method.transport, method.seconds, window, int(work.once), method.rate
            )
            cpu, mebibytes = server.cpu_seconds() - before, server.mebibytes()
    if not entrant.judged:
        right, wrong = right + wrong, 0
    if not right or not cpu or wrong > right / 1000 or lost > right / 20:
        counts = f"{right:.0f} right answers, {wrong:.0f} wrong and {lost:.0f} lost"
        raise BenchError(f"{name} gave {counts} in {cpu:.2f} s of CPU")
    return Sample(right / cpu, right / seconds, mebibytes, start_seconds, median, p99)


def choose(entrants: Mapping[str, Entrant], chosen: list[str] | None) -> dict[str, Entrant]:
    if unknown := set(chosen or []) - set(entrants):
        raise BenchError(f"no row {', '.join(unknown)} here: choose from {', '.join(entrants)}")
    return {name: entrants[name] for name in chosen or entrants}


def compare(
    lab: Lab, entrants: Mapping[str, Entrant], work: Work, method: Method
) -> dict[str, list[Sample]]:
    """The servers take turns in each round, so that a drift in the machine's speed hits all."""
    samples: dict[str, list[Sample]] = {name: [] for name in entrants}
    for _ in range(method.rounds):
        for name, entrant in entrants.items():
            samples[name].append(measure(lab, name, entrant, work, method))
    return samples


def median(samples: Sequence[Sample]) -> Sample:
    return Sample(*(statistics.median(column) for column in zip(*samples, strict=True)))


def ratio(ours: Sequence[Sample], theirs: Sequence[Sample]) -> float:
    """Of answers per CPU second, round by round."""
    pairs = zip(ours, theirs, strict=True)
    return statistics.median(a.per_cpu_second / b.per_cpu_second for a, b in pairs)


def print_table(samples: Mapping[str, Sequence[Sample]]) -> None:
    print(f"{'server':16}{'per CPU-s':>11}{'per second':>12}{'MiB':>7}{'start s':>9}")
    for name, rounds in samples.items():
        per_cpu, per_second, mebibytes, start, _, _ = median(rounds)
        print(f"{name:16}{per_cpu:11,.0f}{per_second:12,.0f}{mebibytes:7.0f}{start:9.2f}")
