"""The workloads in which dsecdns runs beside other servers."""

import random
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeVar

from . import data
from .data import ROOT_SERVER, ZONE, ZONE_SERVER
from .lab import Command, Lab, write
from .measure import Entrant, Method, Work, choose, compare, median, print_table, ratio, serving
from .servers import LACKING, NAMESERVERS, RESOLVERS, Setup, nsd

NAMES = 100_000
CACHED_NAMES = 20_000
SIGNED_NAMES = 30_000
TOP_LEVEL_DOMAINS = 1_500
SMALL_ZONES, NAMES_PER_SMALL_ZONE = 1_000, 20

Contest = tuple[dict[str, Entrant], Work]
Served = TypeVar("Served")


def _entrants(
    servers: Mapping[str, Callable[[Setup, Served], Command]], served: Served
) -> dict[str, Entrant]:
    def command(name: str, setup: Setup) -> Command:
        return servers[name](setup, served)

    return {name: Entrant(partial(command, name), judged=name != "echo") for name in servers}


def upstream(lab: Lab, address: str, origin: str, zone: Path) -> AbstractContextManager[object]:
    setup = Setup(lab, lab.folder(), address)
    return serving(setup, nsd(setup, {origin: zone}), lab.cores[-1:], origin)


@contextmanager
def authority(lab: Lab, scale: float) -> Iterator[Contest]:
    folder, names = lab.folder(), int(NAMES * scale)
    zones = {ZONE: data.host_zone(folder / "zone", ZONE, names)}
    asked = data.host_names(ZONE, names, names) * max(1, 4 * NAMES // names)
    queries = data.write_queries(folder / "queries", data.address_queries(asked, missing=0.1))
    yield _entrants(NAMESERVERS, zones), Work(queries)


@contextmanager
def many_zones(lab: Lab, scale: float) -> Iterator[Contest]:
    folder = lab.folder()
    origins = [f"z{index}.{ZONE}" for index in range(int(SMALL_ZONES * scale))]
    zones = {z: data.host_zone(folder / f"{z}zone", z, NAMES_PER_SMALL_ZONE) for z in origins}
    asked = (
        f"h{random.randrange(NAMES_PER_SMALL_ZONE)}.{origin}"
        for origin in random.choices(origins, k=4 * NAMES)
    )
    queries = data.write_queries(folder / "queries", data.address_queries(asked, missing=0.1))
    yield _entrants(NAMESERVERS, zones), Work(queries, zone=origins[-1])


@contextmanager
def root(lab: Lab, scale: float) -> Iterator[Contest]:
    folder, domains = lab.folder(), int(TOP_LEVEL_DOMAINS * scale)
    zone = data.root_zone(folder / "root", data.top_level_domains(domains))
    signed, _ = data.sign(zone, ".", "RSASHA256")
    queries = data.write_queries(folder / "queries", data.root_queries(domains, 2 * NAMES))
    yield _entrants(NAMESERVERS, {".": signed}), Work(queries, zone=".")


@contextmanager
def _resolving(lab: Lab, names: int, *, warm: bool, signed: bool = False) -> Iterator[Contest]:
    folder, anchor = lab.folder(), None
    zone = data.host_zone(folder / "zone", ZONE, names)
    if signed:
        zone, ds = data.sign(zone, ZONE, "ECDSAP256SHA256")
        parent, ds = data.sign(data.root_zone(folder / "root", ds), ".", "RSASHA256")
        anchor = write(folder / "anchor", ds)
    else:
        parent = data.root_zone(folder / "root")
    asked = data.address_queries(data.host_names(ZONE, names, names), validated=signed)
    work = Work(data.write_queries(folder / "queries", asked), warm=warm, once=not warm)
    entrants = _entrants(RESOLVERS, anchor)
    if not warm:
        del entrants["echo"]
    with upstream(lab, ROOT_SERVER, ".", parent), upstream(lab, ZONE_SERVER, ZONE, zone):
        yield entrants, work


WORKLOADS: dict[str, Callable[[Lab, float], AbstractContextManager[Contest]]] = {
    "authority": authority,
    "zones": many_zones,
    "root": root,
    "cached": lambda lab, scale: _resolving(lab, int(CACHED_NAMES * scale), warm=True),
    "cold": lambda lab, scale: _resolving(lab, int(NAMES * scale), warm=False),
    "validated": lambda lab, scale: _resolving(
        lab, int(SIGNED_NAMES * scale), warm=False, signed=True
    ),
}


def contest(
    lab: Lab, contestants: Contest, method: Method, chosen: list[str] | None, *, latency: bool
) -> None:
    offered, work = contestants
    able = {name: it for name, it in offered.items() if name not in LACKING[method.transport]}
    entrants = choose(able, chosen)
    samples = compare(lab, entrants, work, method)
    print_table(samples)
    if peers := [name for name in samples if name not in ("dsecdns", "echo")]:
        best = max(peers, key=lambda name: median(samples[name]).per_cpu_second)
        for name in [name for name in samples if name not in peers]:
            print(f"{name} against {best}: {ratio(samples[name], samples[best]):.2f}x")
    if latency:
        rate = min(median(rounds).per_second for rounds in samples.values()) / 2
        print(f"\nAt {rate:,.0f} queries a second, half of what the slowest answered")
        print(f"{'server':16}{'median us':>11}{'99th us':>12}")
        for name, rounds in compare(lab, entrants, work, replace(method, rate=rate)).items():
            row = median(rounds)
            print(f"{name:16}{row.median_microseconds:11,.0f}{row.p99_microseconds:12,.0f}")
