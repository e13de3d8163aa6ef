"""Members of an overlay, and their config."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from .lab import Lab, run
from .servers import Setup, resolver_section

TRUST_PORT = 8530


@dataclass(frozen=True)
class Node:
    name: str
    address: str
    folder: Path
    fingerprint: str

    @classmethod
    def generate(cls, lab: Lab, name: str, address: str) -> "Node":
        folder = lab.folder()
        fingerprint = run([lab.dsecdns, "key", "generate", "node.key"], folder).strip()
        return cls(name, address, folder, fingerprint)

    def member_sections(self, setup: Setup, peers: Iterable["Node"]) -> str:
        own = f'name = "{self.name}"\nkey = "node.key"\nlisten = "{self.address}:{TRUST_PORT}"\n'
        return resolver_section(setup, None, listen=False) + f"[trust]\n{own}{links(peers)}"


def links(peers: Iterable[Node]) -> str:
    return "".join(
        f'[[trust.link]]\nname = "{peer.name}"\naddress = "{peer.address}:{TRUST_PORT}"\n'
        f'key = "{peer.fingerprint}"\n'
        for peer in peers
    )
