"""A member that invents nodes without end, all well signed, and feeds them to one observer.

    python3 -m bench.flood NAME LOOPBACK-ADDRESS PORT

It runs in a folder with node.key and node.crt, and prints the number of wants in each fetch.
The frames are those of docs/wire-format.md.
"""

import ipaddress
import itertools
import select
import socket
import ssl
import struct
import sys
import time
from hashlib import sha256
from pathlib import Path

from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

HELLO, WELCOME, OFFERS, SYNCED, FETCH, DELIVER, GONE = 0, 1, 5, 6, 7, 8, 9
FOR_ANNOUNCEMENT, FOR_HOP = 0, 1
NONE, SOME = b"\0", b"\1"
ED25519_PREFIX = bytes.fromhex("302a300506032b6570032100")
OFFER_WINDOW = 256
INVENTIONS = 200
# After this many seconds of silence, the rest of a batch counts as declined.
SILENCE = 1
# It stops by itself, even if whoever started it is gone.
LIFETIME = 600


def counted(items: list[bytes]) -> bytes:
    return struct.pack("<I", len(items)) + b"".join(items)


def sized(data: bytes) -> bytes:
    return struct.pack("<I", len(data)) + data


def digest(data: bytes) -> bytes:
    return sha256(data).digest()


OBSERVER = sized(b"(observer)") + bytes(32)


class Signer:
    def __init__(self, name: str, key: Ed25519PrivateKey) -> None:
        raw = key.public_key().public_bytes(
            serialization.Encoding.Raw, serialization.PublicFormat.Raw
        )
        self.key, self.name = key, name.encode()
        self.public = sized(self.name) + sized(ED25519_PREFIX + raw)
        self.id = sized(self.name) + digest(ED25519_PREFIX + raw)
        self.handle = digest(self.id)

    def sign(self, purpose: int, message: bytes) -> bytes:
        return sized(self.key.sign(b"trustnet/1\0" + bytes([purpose]) + message))


def announce(path: list[Signer], sequence: int, links: list[Signer]) -> tuple[bytes, bytes]:
    """The offer and the delivery of an announcement by the first node of `path`."""
    origin, listed = path[0], [node.id for node in sorted(links, key=lambda node: node.name)]
    dates = struct.pack("<QQ", sequence, int(time.time()) + 86_400)
    body = origin.public + dates + counted(listed) + counted([]) + NONE + sized(b"") + sized(b"")
    chain, hops = digest(digest(body) + origin.id), []
    for node, receiver in zip(path, [*(node.id for node in path[1:]), OBSERVER], strict=True):
        chain = digest(chain + receiver)
        hops.append(node.public + node.sign(FOR_HOP, chain))
    tags = [digest(node.name)[:4] for node in path[:-1]]
    offer = dates[:8] + digest(body) + counted([]) + bytes([len(tags)]) + counted(tags)
    delivery = SOME + body + origin.sign(FOR_ANNOUNCEMENT, digest(body)) + counted(hops)
    return origin.handle + offer, origin.handle + delivery


class Link:
    def __init__(self, stream: ssl.SSLSocket) -> None:
        self.stream, self.credit = stream, OFFER_WINDOW

    def send(self, kind: int, *bodies: bytes) -> None:
        self.stream.sendall(b"".join(sized(bytes([kind]) + body) for body in bodies))

    def _read(self, count: int) -> bytes:
        data = b""
        while len(data) < count:
            data += self.stream.recv(count - len(data)) or sys.exit("the observer hung up")
        return data

    def wants(self) -> list[bytes] | None:
        """What the next frame asks for, or None after a silence."""
        if not self.stream.pending() and not select.select([self.stream], [], [], SILENCE)[0]:
            return None
        frame = self._read(*struct.unpack("<I", self._read(4)))
        if frame[0] != FETCH:
            return []
        credit, count = struct.unpack_from("<HI", frame, 1)
        self.credit += credit
        handles, at = [], 7
        for _ in range(count):
            handles.append(frame[at : at + 32])
            at += 34 + 32 * frame[at + 32]
        return handles


def flood(link: Link, liar: Signer) -> None:
    link.send(
        HELLO, SOME + sized(liar.name) + counted([]) + struct.pack("<QQ", int(time.time()), 1)
    )
    for kind in (WELCOME, SYNCED):
        link.send(kind, b"")
    end = time.monotonic() + LIFETIME
    for sequence in itertools.takewhile(lambda _: time.monotonic() < end, itertools.count(1)):
        names = (f"ns.n{sequence}-{index}.invented." for index in range(INVENTIONS))
        invented = [Signer(name, Ed25519PrivateKey.generate()) for name in names]
        batch = [announce([liar], sequence, invented)]
        batch += [announce([node, liar], 1, [liar]) for node in invented]
        offers = [offer for offer, _ in batch]
        deliveries = {delivery[:32]: delivery for _, delivery in batch}
        while deliveries:
            if now := offers[: link.credit]:
                link.send(OFFERS, counted(now))
                link.credit, offers = link.credit - len(now), offers[len(now) :]
            if (wants := link.wants()) is None:
                break
            link.send(GONE, *(want for want in wants if want not in deliveries))
            link.send(DELIVER, *(deliveries.pop(want) for want in wants if want in deliveries))
            print(len(wants), flush=True)


def main() -> None:
    name, address, port = sys.argv[1:]
    key = serialization.load_pem_private_key(Path("node.key").read_bytes(), None)
    if not isinstance(key, Ed25519PrivateKey) or not ipaddress.ip_address(address).is_loopback:
        sys.exit("the flood needs an Ed25519 key and a loopback address")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain("node.crt", "node.key")
    context.set_alpn_protocols(["trustnet/1"])
    with socket.create_server((address, int(port))) as listener:
        listener.settimeout(LIFETIME)
        connection, _ = listener.accept()
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    flood(Link(context.wrap_socket(connection, server_side=True)), Signer(name, key))


if __name__ == "__main__":
    main()
