"""Random graphs that mix every kind of op, and random ways to run them."""

from typing import NamedTuple

import numpy as np

import gfflow
import toy_ops
from gfflow import Image, Scalar


class Pair(NamedTuple):
    low: Image
    high: Image


@gfflow.local(halo=1, cost=50)
def toy_pair(image: Image, other: Image, *, ctx: gfflow.Context) -> Pair:
    rolled = np.roll(other, 1, -1)
    return Pair(np.minimum(image, rolled), ctx.core(image + rolled / 2))


@gfflow.local()
def toy_mix(image: Image, other: Image) -> Image:
    return image - other / 2


@gfflow.local()
def toy_scale(image: Image, by: Scalar) -> Image:
    return image / (1 + abs(by))


@gfflow.composite()
def toy_scaled(image: Image, other: Image) -> Image:
    return toy_scale(image, toy_ops.toy_sum(other))


@gfflow.remap(
    grid=lambda ctx: ctx.grid,
    window=lambda ctx: (*ctx.box[:-1], slice(ctx.box[-1].start + 3, ctx.box[-1].stop + 3)),
)
def toy_slide(image: gfflow.Array) -> gfflow.Array:
    return image


@gfflow.iteration()
def toy_relax(image: Image, other: Image, *, steps: int = 2) -> Image:
    return toy_scaled(toy_ops.toy_cumulate(toy_mix(image, toy_slide(other))), image)


@gfflow.iteration()
def toy_nested(image: Image, other: Image, *, steps: int = 2) -> Image:
    return toy_mix(toy_ops.toy_blur(image, steps=2).image, toy_ops.toy_blur(other, steps=1).image)


UNARY = ["lopsided", "maximum", "count", "cumulate", "slide", "blur", "flood"]
BINARY = ["pair", "mix", "scaled", "relax", "nested"]
AXES = [("", ()), ("c", (2,)), ("t", (2,)), ("c", (1,))]


def graph(rng):
    refs, nodes = ["a", "b"], {}
    for index in range(rng.integers(2, 9)):
        op, name = rng.choice(UNARY + BINARY), f"n{index}"
        ports = ["image", "other"][: 1 + (op in BINARY)]
        wires = {port: str(rng.choice(refs[-4:])) for port in ports}
        nodes[name] = {"op": f"toy_{op}", "in": wires, "cache": bool(rng.random() < 0.2)}
        refs += [f"{name}.low", f"{name}.high"] if op == "pair" else [name]
    nodes["sum"] = {"op": "toy_sum", "in": {"image": str(rng.choice(refs))}}
    outputs = {"last": refs[-1], "any": str(rng.choice(refs)), "sum": "sum"}
    inputs = {"a": "image", "b": "image"}
    return gfflow.load({"gfflow": 1, "inputs": inputs, "nodes": nodes, "outputs": outputs})


def inputs(rng):
    import xarray as xr

    space, shape = ("yx", (7, 9)) if rng.random() < 0.6 else ("zyx", (3, 5, 6))
    batches = {name: AXES[rng.integers(len(AXES))] for name in "ab"}
    return {
        name: xr.DataArray(rng.random(lengths + shape), dims=list(dims + space))
        for name, (dims, lengths) in batches.items()
    }


def damage(cache, rng):
    """Delete some of the cache's files."""
    for path in sorted(cache.glob("v1/entries/**/*")):
        if path.is_file() and rng.random() < 0.15:
            path.unlink()


def check(seed, cache):
    rng = np.random.default_rng(seed)
    pipeline, given = graph(rng), inputs(rng)
    expected = pipeline.run(given, cache=None, fuse=False)
    for place in (None, cache, cache, cache):
        how = {"chunks": int(rng.choice([4, 5, 99])), "fuse": rng.random() < 0.8, "cache": place}
        wanted = [name for name in expected if rng.random() < 0.7] or None
        run = pipeline.lazy if rng.random() < 0.3 else pipeline.run
        for name, found in run(given, outputs=wanted, **how).compute().items():
            scale = 1 + float(abs(expected[name]).max())
            np.testing.assert_allclose(found, expected[name], 0, 1e-9 * scale, err_msg=str(how))
        damage(cache, rng)
