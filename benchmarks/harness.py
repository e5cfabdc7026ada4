"""Timing gfflow beside its peers. A case is a function `bench_NAME(folder)` that yields Rows."""

import gc
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gfflow.core.sizes import format_bytes, parse_bytes

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"
"""Public scans for the cases on quality, which are passed over where the folder is absent."""
REPEATS = 5
PATIENCE_SECONDS = 15
"""A contender is not timed again once it has taken this long in all."""


@dataclass(frozen=True)
class Row:
    work: str
    who: str
    figure: str
    memory: str = ""
    target: str = ""
    is_met: bool | None = None


@dataclass(frozen=True)
class Timing:
    seconds: float
    peak: int
    result: Any = None


def _status(field: str) -> int:
    return 1024 * int(Path("/proc/self/status").read_text().split(f"{field}:")[1].split()[0])


def timed(call: Callable[[], Any]) -> Timing:
    """The median time of `call` once warm, and the resident memory that it adds at its peak."""
    times: list[float] = []
    peak, result = 0, None
    while len(times) <= REPEATS and (len(times) < 2 or sum(times) < PATIENCE_SECONDS):
        result = None
        gc.collect()
        Path("/proc/self/clear_refs").write_text("5")  # resets the high-water mark
        before, started = _status("VmRSS"), time.perf_counter()
        result = call()
        times.append(time.perf_counter() - started)
        peak = max(peak, _status("VmHWM") - before)
    return Timing(statistics.median(times[1:]), peak, result)


def rate(voxels: int, seconds: float) -> str:
    return f"{voxels / seconds / 1e6:.3g} Mvoxel/s"


def race(
    work: str,
    voxels: int,
    ours: Callable[[], Any],
    peers: Mapping[str, Callable[[], Any]],
    *,
    factor: float,
    against: Sequence[str] | None = None,
    agree: Mapping[str, Callable[[Any, Any], bool]] | None = None,
) -> Iterator[Row]:
    """gfflow must be `factor` times as fast as the fastest peer of `against`, by default of all.

    `agree[peer](our result, its result)` says whether they match, where the method is the same.
    """
    own = timed(ours)
    rows, seconds = [], {}
    for name, call in peers.items():
        timing = timed(call)
        seconds[name] = timing.seconds
        agrees = bool(agree[name](own.result, timing.result)) if name in (agree or {}) else None
        figure, memory = rate(voxels, timing.seconds), f"+{format_bytes(timing.peak)}"
        rows.append(Row(work, name, figure, memory, "" if agrees is None else "agrees", agrees))
    best = min(against or peers, key=seconds.__getitem__)
    ratio = seconds[best] / own.seconds
    figure = f"{rate(voxels, own.seconds)}, {ratio:.1f}× {best}"
    yield Row(work, "gfflow", figure, f"+{format_bytes(own.peak)}", f"{factor:g}×", ratio >= factor)
    yield from rows


_CHILD = """
import atexit, sys
from gfflow.cli.main import main
status = lambda: open("/proc/self/status").read().split("VmHWM:")[1].split()[0]
atexit.register(lambda: open(sys.argv[1], "w").write(status()))
sys.exit(main(sys.argv[2:]))
"""


def command(*arguments: Any, **environment: str) -> Timing:
    """The wall time and peak resident memory of one `gfflow` command, in a process of its own."""
    with tempfile.NamedTemporaryFile("r") as peak:
        line = [sys.executable, "-c", _CHILD, peak.name, *map(str, arguments)]
        started = time.perf_counter()
        done = subprocess.run(line, capture_output=True, text=True, env=os.environ | environment)
        seconds = time.perf_counter() - started
        if done.returncode:
            raise RuntimeError(f"gfflow {' '.join(map(str, arguments))}\n{done.stderr}")
        return Timing(seconds, 1024 * int(peak.read()), done.stdout + done.stderr)


def within_budget(work: str, voxels: int, memory: str, *arguments: Any) -> Row:
    """A command that must stay within `--memory`, with the cache off."""
    timing = command(*arguments, "--memory", memory, "--no-cache")
    is_met = timing.peak <= parse_bytes(memory, "memory")
    figure = f"{rate(voxels, timing.seconds)}, {timing.seconds:.1f} s"
    return Row(work, "gfflow", figure, format_bytes(timing.peak), f"within {memory}", is_met)


def blobs(shape: Sequence[int], start: int = 0) -> np.ndarray:
    """Noisy float32 blobs some 30 voxels wide, from index `start` of the first axis on."""
    axes = np.ix_(*(np.arange(n, dtype="float32") for n in shape))
    axes = (axes[0] + start, *axes[1:])
    waves = sum(np.sin(x / (9 + k) + np.sin(x / (31 + 7 * k))) for k, x in enumerate(axes))
    noise = np.random.default_rng(start).standard_normal(tuple(shape), "float32")
    return 60 + 100 * (waves > 0.4 * len(shape)).astype("float32") + 10 * noise


def blobs_zarr(folder: Path, shape: Sequence[int]) -> Path:
    """`blobs` as a Zarr array with Blosc LZ4, made once in `folder`."""
    import zarr

    path = folder / f"blobs-{'x'.join(map(str, shape))}.zarr"
    if not path.exists():
        edge = 128 if len(shape) == 3 else 1024
        codec = zarr.codecs.BloscCodec(cname="lz4", shuffle="shuffle")
        chunks = (edge,) * len(shape)
        array = zarr.create_array(path, shape=shape, chunks=chunks, dtype="f4", compressors=codec)
        for start in range(0, shape[0], edge):
            array[start : start + edge] = blobs((min(edge, shape[0] - start), *shape[1:]), start)
    return path
