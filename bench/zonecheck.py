"""`dsecdns zone check` beside kzonecheck."""

import statistics
import time

from .data import ZONE, host_zone
from .lab import Command, Lab, pinned, run

RECORDS = 1_000_000


def _time(lab: Lab, command: Command, threads: int) -> tuple[float, float]:
    """Seconds, and peak MiB. A child of Python would inherit its peak, so `time` starts it."""
    report, started = lab.root / "peak", time.monotonic()
    run(pinned(lab.cores[:threads], ["/usr/bin/time", "-f", "%M", "-o", report, *command]))
    return time.monotonic() - started, int(report.read_text()) / 1024


def zonecheck(lab: Lab, scale: float, threads: int, rounds: int) -> None:
    zone = host_zone(lab.folder() / "zone", ZONE, int(RECORDS * scale) // 2)
    commands: dict[str, Command] = {
        "dsecdns": [lab.dsecdns, "zone", "check", zone, "--origin", ZONE],
        "kzonecheck": ["kzonecheck", "--origin", ZONE, zone],
    }
    runs = [[_time(lab, command, threads) for command in commands.values()] for _ in range(rounds)]
    print(f"{'program':16}{'seconds':>11}{'peak MiB':>12}")
    for name, samples in zip(commands, zip(*runs, strict=True), strict=True):
        seconds, mebibytes = map(statistics.median, zip(*samples, strict=True))
        print(f"{name:16}{seconds:11.2f}{mebibytes:12.0f}")
    ratio = statistics.median(theirs[0] / ours[0] for ours, theirs in runs)
    print(f"dsecdns against kzonecheck: {ratio:.2f}x")
