"""Measure dsecdns beside Debian's DNS servers, in a private network. See docs/benchmarks.md.

authority  a zone of 100,000 names, and one query in ten for a missing name
zones      the same over 1,000 small zones
root       referrals, denials and answers from a signed zone like the root
cached     20,000 names that the resolver holds
cold       names that are all new to the resolver
validated  the same from a signed zone
protected  cached answers from protected zones, and under a flood on a trust link
zonecheck  checking a file of a million records
overlay    60 processes with ten links each, started together
"""

import argparse
import os
import signal
import sys
import tempfile
from pathlib import Path

from .lab import BenchError, Lab, run
from .measure import Method
from .overlay import overlay
from .protected import protected
from .workloads import WORKLOADS, contest
from .zonecheck import zonecheck

INSIDE = "DSECDNS_BENCH_INSIDE"


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "python3 -m bench", description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    add = parser.add_argument
    add("workload", choices=[*WORKLOADS, "protected", "zonecheck", "overlay"], metavar="WORKLOAD")
    add("--bin", type=Path, default=Path("target/release/dsecdns"), help="default: %(default)s")
    add("--servers", nargs="+", metavar="NAME", help="only these rows of the table")
    add("--over", choices=["udp", "tcp", "tls"], default="udp", help="the clients' transport")
    add("--threads", type=int, nargs="+", default=[1], metavar="N", help="a table for each")
    add("--scale", type=float, nargs="+", default=[1], metavar="X", help="times the data; likewise")
    add("--latency", action="store_true", help="also measure latency at half load")
    add("--rounds", type=int, default=3, help="default: %(default)s")
    add("--seconds", type=float, default=2, help="of load in a round; default: %(default)s")
    arguments = parser.parse_args()
    if min(*arguments.threads, *arguments.scale, arguments.rounds, arguments.seconds) <= 0:
        parser.error("counts and times must be above zero")
    if not arguments.bin.is_file():
        parser.error(f"{arguments.bin} is missing: run cargo build --release")
    return arguments


def enter_private_network() -> None:
    """The resolvers under test must not be able to reach the real DNS."""
    if INSIDE not in os.environ:
        os.environ[INSIDE] = "1"
        user = [] if os.geteuid() == 0 else ["--map-root-user"]
        os.execvp("unshare", ["unshare", "--net", *user, sys.executable, *sys.orig_argv[1:]])
    if Path("/proc/net/route").read_text().count("\n") > 1:
        raise BenchError(f"this network is not private: unset {INSIDE}")
    run(["ip", "link", "set", "lo", "up"])


def measure(lab: Lab, arguments: argparse.Namespace, scale: float) -> None:
    def announced(threads: int) -> Method:
        print(f"\n{arguments.workload}: scale {scale:g}, threads {threads}")
        if threads >= len(lab.cores) and arguments.workload != "zonecheck":
            print("The server shares a core with the load, so only the CPU column compares.")
        return Method(arguments.over, threads, arguments.seconds, arguments.rounds)

    methods = map(announced, arguments.threads)
    if arguments.workload == "overlay":
        overlay(lab, scale, arguments.rounds)
    elif arguments.workload == "zonecheck":
        for method in methods:
            zonecheck(lab, scale, method.threads, method.rounds)
    elif arguments.workload == "protected":
        for method in methods:
            protected(lab, scale, method, arguments.servers)
    else:
        with WORKLOADS[arguments.workload](lab, scale) as contestants:
            for method in methods:
                contest(lab, contestants, method, arguments.servers, latency=arguments.latency)


def main() -> None:
    arguments = parse_arguments()
    # Unwinding stops the servers.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("bench: stopped"))
    try:
        enter_private_network()
        for scale in arguments.scale:
            with tempfile.TemporaryDirectory() as scratch:
                measure(Lab(Path(scratch), arguments.bin.resolve()), arguments, scale)
    except (BenchError, OSError) as error:
        sys.exit(f"bench: {error}")


if __name__ == "__main__":
    main()
