"""What protection costs a cached answer: dsecdns against itself."""

import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial
from pathlib import Path

from . import data
from .data import ROOT_SERVER, ZONE, ZONE_SERVER
from .lab import BenchError, Command, Lab, Process, pinned, run, running, write
from .measure import Entrant, Method, Work, choose, compare, print_table, ratio, serving
from .nodes import TRUST_PORT, Node, links
from .servers import Setup, Zones, dsecdns, nameserver_section, resolver_section
from .workloads import CACHED_NAMES, upstream

HOSTED_ZONES = 10_000
# Well inside what one member may claim.
ZONES_PER_HOST = 2_000


def _member(lab: Lab, node: Node, zones: Zones) -> AbstractContextManager[object]:
    setup = Setup(lab, node.folder, node.address)
    command = dsecdns(setup, nameserver_section(setup, zones) + node.member_sections(setup, []))
    return serving(setup, command, lab.cores[-1:], next(reversed(list(zones))))


def _hosts(lab: Lab, count: int) -> dict[Node, Zones]:
    """Members that serve `count` small zones between them."""
    hosts: dict[Node, Zones] = {}
    for number, first in enumerate(range(0, count, ZONES_PER_HOST)):
        node = Node.generate(lab, f"ns.host{number}.", f"127.0.1.{1 + number}")
        origins = (f"z{index}." for index in range(first, min(count, first + ZONES_PER_HOST)))
        hosts[node] = {z: write(node.folder / f"{z}zone", data.apex(z, node.name)) for z in origins}
    return hosts


def _observer(members: Sequence[Node], setup: Setup) -> Command:
    trust = f"[trust]\nhosted_zones = true\n{links(members)}" if members else ""
    return dsecdns(setup, resolver_section(setup, None) + trust)


@contextmanager
def _protecting(lab: Lab, zones: int, resolver: Process) -> Iterator[None]:
    def protects_all() -> bool:
        status = lab.control(resolver.folder, "status")
        return status is not None and status["directory"]["protected"] == zones

    resolver.wait_until(f"{zones} zones are protected", protects_all, 0.25)
    yield


@contextmanager
def _flooded(lab: Lab, liar: Node, resolver: Process) -> Iterator[None]:
    def fetched() -> int:
        return sum(int(line) for line in lines() if line.isdigit())

    def lines() -> list[str]:
        return (liar.folder / "log").read_text().splitlines()

    def is_reported() -> bool:
        reply = lab.control(resolver.folder, "alarms")
        return reply is not None and any(alarm["kind"] == "flood" for alarm in reply["alarms"])

    certify = "openssl req -x509 -key node.key -subj /CN=flood -out node.crt"
    run(certify.split(), liar.folder)
    python = ["env", f"PYTHONPATH={Path(__file__).parent.parent}", sys.executable]
    command = [*python, "-m", "bench.flood", liar.name, liar.address, str(TRUST_PORT)]
    idle = resolver.cpu_seconds()
    with running(pinned(lab.cores[-1:], command), liar.folder) as flood:
        flood.wait_until("the resolver reports the flood", is_reported, 0.25)
        print(f"Until its alarm, the flood took {resolver.cpu_seconds() - idle:.1f} s of CPU.")
        with _protecting(lab, 1, resolver):
            before, started = fetched(), time.monotonic()
            yield
        if flood.child.poll() is not None:
            raise BenchError(f"the flood ended early: {lines()[-1]}")
        rate = (fetched() - before) / (time.monotonic() - started)
        print(f"The resolver fetched {rate:,.0f} invented announcements a second.")


def protected(lab: Lab, scale: float, method: Method, chosen: list[str] | None) -> None:
    folder, hosted, names = lab.folder(), int(HOSTED_ZONES * scale), int(CACHED_NAMES * scale)
    owner = Node.generate(lab, f"ns.{ZONE}", ZONE_SERVER)
    flooder = Node.generate(lab, "ns.flood.", "127.0.0.4")
    hosts = _hosts(lab, hosted)
    offered = {
        "plain": Entrant(partial(_observer, [])),
        "protected": Entrant(partial(_observer, [owner]), partial(_protecting, lab, 1)),
        "many": Entrant(partial(_observer, [owner, *hosts]), partial(_protecting, lab, 1 + hosted)),
        "flood": Entrant(partial(_observer, [owner, flooder]), partial(_flooded, lab, flooder)),
    }
    entrants = choose(offered, chosen)
    delegations = [f"{host.name} A {host.address}\n" for host in hosts]
    delegations += [f"{zone} NS {host.name}\n" for host, zones in hosts.items() for zone in zones]
    root = data.root_zone(folder / "root", "".join(delegations))
    zone = data.host_zone(folder / "zone", ZONE, names)
    asked = data.address_queries(data.host_names(ZONE, names, names))
    work = Work(data.write_queries(folder / "queries", asked), warm=True)

    with upstream(lab, ROOT_SERVER, ".", root), ExitStack() as members:
        for node, zones in {owner: {ZONE: zone}, **hosts}.items():
            members.enter_context(_member(lab, node, zones))
        samples = compare(lab, entrants, work, method)
    print_table(samples)
    first, *others = samples
    for name in others:
        print(f"{name} against {first}: {ratio(samples[name], samples[first]):.2f}x")
