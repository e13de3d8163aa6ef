"""Zones to serve, and queries to ask of them."""

import random
import socket
import struct
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from .lab import run, write

SERVER = "127.0.0.1"
ROOT_SERVER = "127.0.0.2"
ZONE_SERVER = "127.0.0.3"
ZONE = "bench."

A, SOA, AAAA, DS = 1, 6, 28, 43
# What a reply must show, as c/load.c reads it.
REFERRAL, NXDOMAIN, ANSWER, AUTHENTIC = 0, 3, 0x10, 0x20


def apex(origin: str, server: str) -> str:
    soa = f"@ SOA {server} hostmaster.{ZONE} 1 3600 600 86400 3600"
    return f"$ORIGIN {origin}\n$TTL 86400\n{soa}\n@ NS {server}\n"


def delegation(zone: str, server: str, address: str) -> str:
    return f"{zone} NS {server}\n{server} A {address}\n"


def hosts(count: int) -> str:
    return "".join(
        f"h{index} A 192.0.2.{index % 250}\nh{index} AAAA 2001:db8::{index % 9999}\n"
        for index in range(count)
    )


def host_zone(path: Path, origin: str, names: int) -> Path:
    server = f"ns.{origin}"
    return write(path, apex(origin, server) + f"{server} A {ZONE_SERVER}\n" + hosts(names))


def root_zone(path: Path, more: str = "") -> Path:
    """A root that delegates ZONE."""
    own = apex(".", "a.root.") + f"a.root. A {ROOT_SERVER}\n"
    return write(path, own + delegation(ZONE, f"ns.{ZONE}", ZONE_SERVER) + more)


def top_level_domains(count: int) -> str:
    """Delegations shaped like the real root's: four servers with glue, and nine in ten signed."""
    lines = []
    for index in range(count):
        for letter in "abcd":
            server = f"{letter}.nic.tld{index}."
            lines.append(delegation(f"tld{index}.", server, f"192.0.2.{index % 250}"))
            lines.append(f"{server} AAAA 2001:db8::{letter}:{index % 9999}\n")
        if index % 10:
            lines.append(f"tld{index}. DS {index % 65536} 8 2 {index:064x}\n")
    return "".join(lines)


def sign(zone: Path, origin: str, algorithm: str) -> tuple[Path, str]:
    """Signs with one new key and NSEC. Gives the signed file and the DS record."""
    size = ["-b", "2048"] if algorithm.startswith("RSA") else []
    key = run(["ldns-keygen", "-k", "-a", algorithm, *size, origin], zone.parent).strip()
    run(["ldns-signzone", "-o", origin, zone, key], zone.parent)
    return Path(f"{zone}.signed"), (zone.parent / f"{key}.ds").read_text()


def packet(name: str, qtype: int, *, dnssec_ok: bool = False) -> bytes:
    """A query with RD and EDNS."""
    labels = b"".join(bytes([len(part)]) + part.encode() for part in name.split(".") if part)
    header = struct.pack("!6H", 0, 0x0100, 1, 0, 0, 1)
    opt = struct.pack("!BHHIH", 0, 41, 1232, 0x8000 if dnssec_ok else 0, 0)
    return header + labels + struct.pack("!BHH", 0, qtype, 1) + opt


def write_queries(path: Path, queries: Iterable[tuple[bytes, int]]) -> Path:
    path.write_bytes(b"".join(bytes([len(query), shows]) + query for query, shows in queries))
    return path


def host_names(origin: str, names: int, count: int) -> list[str]:
    return [f"h{index}.{origin}" for index in random.sample(range(names), count)]


def missing_label() -> str:
    return f"x{random.getrandbits(40):x}"


def address_queries(
    names: Iterable[str], *, missing: float = 0, validated: bool = False
) -> Iterator[tuple[bytes, int]]:
    """A or AAAA for each name, of which a share is swapped for a new name that does not exist."""
    for name in names:
        exists = random.random() >= missing
        asked = name if exists else f"{missing_label()}.{name.partition('.')[2]}"
        shows = (ANSWER if exists else NXDOMAIN) | (AUTHENTIC if validated else 0)
        yield packet(asked, random.choice([A, AAAA]), dnssec_ok=validated), shows


def root_queries(domains: int, count: int) -> Iterator[tuple[bytes, int]]:
    """With DO set: half referrals, four in ten missing names, one in ten DS answers."""
    for _ in range(count):
        index, draw = random.randrange(domains), random.random()
        if draw < 0.1 and index % 10:
            yield packet(f"tld{index}.", DS, dnssec_ok=True), ANSWER
        elif draw < 0.6:
            yield packet(f"{missing_label()}.tld{index}.", A, dnssec_ok=True), REFERRAL
        else:
            yield packet(f"tld{index}{missing_label()}.", A, dnssec_ok=True), NXDOMAIN


def serves(address: str, zone: str) -> bool:
    """Whether the server at `address` gives NOERROR for the zone's SOA."""
    with socket.socket(type=socket.SOCK_DGRAM) as client, suppress(OSError):
        client.settimeout(0.2)
        client.connect((address, 53))
        client.send(packet(zone, SOA))
        return client.recv(4096)[3] & 15 == 0
    return False
