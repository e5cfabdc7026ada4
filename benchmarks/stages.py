"""Where the time of `primal_sketch_published` goes, beside this machine's limits."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import gfflow
from gfflow.run.executors.choice import cores
from harness import blobs, timed

EDGE = 256
# Operations per voxel, counted from the kernels, with no halo. A fused multiply-add counts as two.
FIT = 13 * 24
OUTLIER = 13 * 10 + 6 * 62  # scoring 13 pairs, and updating for the 6 that some lane drops
INFLECTION, COHERENCE, DCT = 60, 26 * 7 + 12, 2.5 * np.log2(EDGE)
STAGES = {
    "candidates for padding": 2,
    "survey of the padding": 2,
    "range of the image": 2,
    "fit with an outlier, q → largest gradient": FIT + OUTLIER + INFLECTION + 15,
    "E, N, T → divergence": COHERENCE + 35,
    "DCT along x and y": 2 * DCT,
    "DCT along z, division, and back": 2 * DCT + 2,
    "back along y and x → range": 2 * DCT + 2,
    "normalise, plain fit, T → outputs": FIT + INFLECTION + 10,
}


def bandwidth():
    """Bytes read plus written each second, by all cores copying."""
    pairs = [(np.ones(2**26, "float32"), np.ones(2**26, "float32")) for _ in range(cores())]
    with ThreadPoolExecutor(len(pairs)) as pool:
        seconds = timed(lambda: list(pool.map(np.copyto, *zip(*pairs, strict=True)))).seconds
    return len(pairs) * 2 * 2**28 / seconds


def arithmetic():
    """Float32 operations each second, by all cores in a matrix product."""
    matrix = np.ones((2048, 2048), "float32")
    return 2 * 2048**3 / timed(lambda: matrix @ matrix).seconds


def main():
    volume, graph = blobs((EDGE,) * 3), gfflow.load("primal_sketch_published")
    records = [json.loads(graph.run(volume, cache=None).attrs["gfflow"]) for _ in range(6)]
    seconds = np.median([[stage["seconds"] for stage in r["stages"]] for r in records[1:]], axis=0)
    plan, bytes_rate, flops = graph.plan(volume, cache=None), bandwidth(), arithmetic()
    print(f"Copying reaches {bytes_rate / 1e9:.0f} GB/s, and sgemm {flops / 1e9:.0f} GFLOP/s.\n")
    print("| stage | ms | share | ms at that bandwidth | ms at that arithmetic | × the limit |")
    print("|---|---|---|---|---|---|")
    passes = [pair for pair in zip(plan["stages"], seconds, strict=True) if pair[0]["bytes_read"]]
    for (name, count), (stage, took) in zip(STAGES.items(), passes, strict=True):
        limits = (
            (stage["bytes_read"] + stage["bytes_written"]) / bytes_rate,
            count * EDGE**3 / flops,
        )
        cells = [f"{1000 * took:.0f}", f"{took / seconds.sum():.0%}"]
        cells += [*(f"{1000 * limit:.1f}" for limit in limits), f"{took / max(limits):.1f}"]
        print(f"| {name} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
