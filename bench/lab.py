"""A scratch folder, the processes that run in it, and what they use."""

import json
import os
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

Command = Sequence[str | Path | float]

# Long enough for a debug build to load the largest zone.
PATIENCE = 180


class BenchError(Exception):
    """The run cannot give a true figure."""


def run(command: Command, folder: Path | None = None) -> str:
    words = [str(word) for word in command]
    done = subprocess.run(words, cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode:
        raise BenchError(f"{words[0]} failed: {(done.stderr or done.stdout)[-500:].strip()}")
    return done.stdout


def write(path: Path, text: str) -> Path:
    path.write_text(text)
    return path


def pinned(cores: Sequence[int], command: Command) -> Command:
    return ["taskset", "-c", ",".join(map(str, cores)), *command]


@dataclass(frozen=True)
class Process:
    """A server, in a process group of its own."""

    child: subprocess.Popen[bytes]
    folder: Path

    def wait_until(self, what: str, holds: Callable[[], bool], pause: float = 0.02) -> None:
        deadline = time.monotonic() + PATIENCE
        while not holds():
            if self.child.poll() is not None or time.monotonic() > deadline:
                log = (self.folder / "log").read_text()[-600:].strip()
                raise BenchError(f"gave up waiting until {what}:\n{log}")
            time.sleep(pause)

    def _members(self) -> Iterator[tuple[Path, list[str]]]:
        for entry in Path("/proc").glob("[0-9]*"):
            with suppress(OSError):
                fields = (entry / "stat").read_text().rpartition(")")[2].split()
                if fields and int(fields[2]) == self.child.pid:
                    yield entry, fields

    def cpu_seconds(self) -> float:
        ticks = sum(int(fields[11]) + int(fields[12]) for _, fields in self._members())
        return ticks / os.sysconf("SC_CLK_TCK")

    def mebibytes(self) -> float:
        """Proportional memory, so that pages shared between processes count once."""
        kibibytes = 0
        for entry, _ in self._members():
            with suppress(OSError, IndexError):
                kibibytes += int((entry / "smaps_rollup").read_text().split("Pss:")[1].split()[0])
        return kibibytes / 1024


@contextmanager
def running(command: Command, folder: Path) -> Iterator[Process]:
    words = [str(word) for word in command]
    with (folder / "log").open("w") as log:
        child = subprocess.Popen(words, cwd=folder, stdout=log, stderr=log, start_new_session=True)
    try:
        yield Process(child, folder)
    finally:
        with suppress(ProcessLookupError):
            os.killpg(child.pid, signal.SIGKILL)
        child.wait()


@dataclass(frozen=True)
class Lab:
    root: Path
    dsecdns: Path

    @cached_property
    def cores(self) -> list[int]:
        """Servers take these from the first on. The load and everything else have the last."""
        return sorted(os.sched_getaffinity(0))

    def folder(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self.root))

    def _compile(self, name: str, *more: str) -> Path:
        program = self.root / name
        run(["cc", "-O2", "-Wall", "-o", program, f"{name}.c", *more], Path(__file__).parent / "c")
        return program

    @cached_property
    def load(self) -> Path:
        return self._compile("load", "client.c", "-lssl")

    @cached_property
    def echo(self) -> Path:
        return self._compile("echo")

    @cached_property
    def certificate(self) -> tuple[Path, Path]:
        """A self-signed certificate and its key."""
        certificate, key = self.root / "tls.crt", self.root / "tls.key"
        options = "req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=bench"
        run(["openssl", *options.split(), "-out", certificate, "-keyout", key])
        return certificate, key

    def control(self, folder: Path, *words: str) -> Any:
        """Asks the dsecdns that runs in `folder`. None while it does not answer."""
        try:
            return json.loads(run([self.dsecdns, *words, "-c", "dsecdns.toml", "--json"], folder))
        except BenchError:
            return None
