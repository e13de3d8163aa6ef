"""How each server is started: no rate limit, no query log, and caches that hold everything."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from .data import ROOT_SERVER, SERVER
from .lab import Command, Lab, write


@dataclass(frozen=True)
class Setup:
    lab: Lab
    folder: Path
    address: str = SERVER
    threads: int = 1
    tls: bool = False


Zones = Mapping[str, Path]


def dsecdns(setup: Setup, sections: str) -> Command:
    text = f'data_dir = "state"\nthreads = {setup.threads}\n{sections}'
    return [setup.lab.dsecdns, "serve", "-c", write(setup.folder / "dsecdns.toml", text)]


def _listen_keys(setup: Setup) -> str:
    keys = f'listen = ["{setup.address}:53"]\n'
    if setup.tls:
        certificate, key = setup.lab.certificate
        keys += f'listen_tls = ["{setup.address}:853"]\n'
        keys += f'tls_certificate = "{certificate}"\ntls_key = "{key}"\n'
    return keys


def nameserver_section(setup: Setup, zones: Zones) -> str:
    tables = (f'[[nameserver.zone]]\nname = "{z}"\nfile = "{f}"\n' for z, f in zones.items())
    return f"[nameserver]\n{_listen_keys(setup)}rate_limit = 0\n" + "".join(tables)


def _nlnet_tls(setup: Setup, keyword: str) -> str:
    if not setup.tls:
        return ""
    certificate, key = setup.lab.certificate
    return f"{keyword}: {setup.address}@853\ntls-service-pem: {certificate}\ntls-service-key: {key}"


def nsd(setup: Setup, zones: Zones) -> Command:
    text = f"""server:
ip-address: {setup.address}
{_nlnet_tls(setup, "ip-address")}
server-count: {setup.threads}
reuseport: yes
username: ""
database: ""
minimal-responses: yes
rrl-ratelimit: 0
rrl-whitelist-ratelimit: 0
zonesdir: {setup.folder}
xfrdir: {setup.folder}
zonelistfile: zone.list
xfrdfile: xfrd.state
pidfile: nsd.pid
remote-control:
control-enable: no
"""
    text += "".join(f'zone:\nname: "{zone}"\nzonefile: {file}\n' for zone, file in zones.items())
    return ["nsd", "-d", "-c", write(setup.folder / "nsd.conf", text)]


def knot(setup: Setup, zones: Zones) -> Command:
    text = f"""server:
  listen: {setup.address}@53
  rundir: {setup.folder}
  udp-workers: {setup.threads}
  tcp-workers: {setup.threads}
  background-workers: 1
log:
  - target: stderr
    any: warning
database:
  storage: {setup.folder}
zone:
"""
    text += "".join(f"  - domain: {zone}\n    file: {file}\n" for zone, file in zones.items())
    return ["knotd", "-c", write(setup.folder / "knot.conf", text)]


def _hints(setup: Setup) -> Path:
    text = f". 86400 NS a.root.\na.root. 86400 A {ROOT_SERVER}\n"
    return write(setup.folder / "root.hints", text)


def resolver_section(setup: Setup, anchor: Path | None, *, listen: bool = True) -> str:
    """Without `listen`, it only keeps a member's own look-ups away from the real root."""
    return f"""[resolver]
{_listen_keys(setup) if listen else ""}root_hints = "{_hints(setup)}"
{f'trust_anchors = "{anchor}"' if anchor else "dnssec = false"}
ipv6 = false
ask_loopback = true
cache_size = "512MiB"
"""


def unbound(setup: Setup, anchor: Path | None) -> Command:
    text = f"""server:
interface: {setup.address}
{_nlnet_tls(setup, "interface")}
num-threads: {setup.threads}
username: ""
chroot: ""
directory: {setup.folder}
pidfile: ""
use-syslog: no
root-hints: {_hints(setup)}
do-not-query-localhost: no
do-ip6: no
{f"trust-anchor-file: {anchor}" if anchor else "module-config: iterator"}
incoming-num-tcp: 100
msg-cache-size: 256m
rrset-cache-size: 256m
"""
    return ["unbound", "-d", "-c", write(setup.folder / "unbound.conf", text)]


def kresd(setup: Setup, anchor: Path | None) -> Command:
    lines = [
        "net.ipv6 = false",
        f"net.listen('{setup.address}', 53)",
        "trust_anchors.remove('.')",
        "modules.unload('priming')",
        "modules.unload('detect_time_skew')",
        "modules.load('hints')",
        f"hints.root({{['a.root.'] = '{ROOT_SERVER}'}})",
        "option('ALLOW_LOCAL', true)",
        "cache.size = 512 * MB",
    ]
    if anchor:
        lines.append(f"trust_anchors.add_file('{anchor}', true)")
    if setup.tls:
        certificate, key = setup.lab.certificate
        lines.append(f"net.tls('{certificate}', '{key}')")
        lines.append(f"net.listen('{setup.address}', 853, {{kind = 'tls'}})")
    write(setup.folder / "kresd.conf", "\n".join(lines))
    # It has no threads: several processes share the port and the cache.
    return ["sh", "-c", "kresd -n -c kresd.conf . & " * setup.threads + "wait"]


def pdns(setup: Setup, anchor: Path | None) -> Command:
    text = f"""local-address={setup.address}
threads={setup.threads}
pdns-distributes-queries=no
reuseport=yes
hint-file={_hints(setup)}
dont-query=
dnssec={"validate" if anchor else "off"}
daemon=no
socket-dir={setup.folder}
security-poll-suffix=
"""
    if anchor:
        ds = " ".join(anchor.read_text().split()[-4:])
        script = write(setup.folder / "anchor.lua", f"clearTA('.')\naddTA('.', '{ds}')\n")
        text += f"lua-config-file={script}\n"
    write(setup.folder / "recursor.conf", text)
    return ["pdns_recursor", f"--config-dir={setup.folder}"]


def echo(setup: Setup, _: object) -> Command:
    return [setup.lab.echo, setup.address]


NAMESERVERS: dict[str, Callable[[Setup, Zones], Command]] = {
    "dsecdns": lambda setup, zones: dsecdns(setup, nameserver_section(setup, zones)),
    "nsd": nsd,
    "knot": knot,
    "echo": echo,
}
RESOLVERS: dict[str, Callable[[Setup, Path | None], Command]] = {
    "dsecdns": lambda setup, anchor: dsecdns(setup, resolver_section(setup, anchor)),
    "unbound": unbound,
    "kresd": kresd,
    "pdns": pdns,
    "echo": echo,
}
# The servers that do not take each transport, in Debian 12's versions.
LACKING = {"udp": set(), "tcp": {"echo"}, "tls": {"echo", "knot", "pdns"}}
