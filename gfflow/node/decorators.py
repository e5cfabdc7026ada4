"""The decorators that declare an op, one for each way of meeting chunks.

A *rule* below is a constant, or a function that takes by name any of the op's parameters and
`ctx`, as in `halo=lambda size: size // 2`.

Options that start with `_` serve the speed of the standard ops. They are not public.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypedDict, Unpack

from gfflow.core.grid import Grid
from gfflow.node import object_rows, registry
from gfflow.node.declaration_checks import check_declaration
from gfflow.node.describe import docstring
from gfflow.node.op import Op, Rules, expanding

Declare = Callable[[Callable[..., Any]], Op]


class Options(TypedDict, total=False):
    """What every decorator also takes."""

    check: Callable[..., Any] | Sequence[Callable[..., Any]]
    """Rules that raise ValueError for parameters that do not go together, or with the image.
    Those that do not take `ctx` run already when a graph is loaded."""
    hidden: bool
    """A building block for composites, not offered to graphs. So is any op named `_like_this`."""
    output: str
    """The name of a single output. The default is its type: image, mask, labels, scalar, …"""
    examples: Sequence[Mapping[str, Any]]
    """The sets of parameters that `check_node` tries. The default is the defaults."""
    dtype: Any
    """A rule for the dtype of the array outputs, or a dict of them by port."""
    exact: bool
    """The op only selects or compares values. It gets images of 32- and 64-bit integers as they
    are, since float32 would round them, and its real outputs have that dtype too."""
    _small_integers: bool
    """The op gets images of 8- and 16-bit integers as they are, for speed. `ctx.dtype` stays
    float32, and what the op returns is converted to that."""
    _strided: bool
    """The function takes blocks that are not contiguous, as NumPy does. That saves a copy."""
    _without_halo: tuple[str, ...]
    """The inputs that the function gets with no halo, so that they need not be mirrored."""
    staggered: Any
    """A rule for whether a vector output lies on faces. The default follows the input."""
    channels: Any
    """A rule for the names, or just the number, of the channels of a `Channels` output; or a dict
    of them by port. The default follows the first `Channels` input."""
    cost: Any
    """A rule for the rough ns per voxel. Expensive results are stored, cheap ones redone."""
    workspace: Any
    """A rule for the bytes per voxel of temporaries. The default is twice inputs plus outputs."""
    concurrency: int
    """The most calls of the function that run at once on one machine, as for its GPU."""


def _declare(kind: str, hidden: bool = False, **rules: Any) -> Declare:
    def declare(function: Callable[..., Any]) -> Op:
        op = Op(function, kind, Rules(**{k.removeprefix("_"): v for k, v in rules.items()}))
        check_declaration(op)
        op.__doc__ = docstring(op)
        if hidden or op.name.startswith("_"):
            registry.add_hidden(op)
        else:
            registry.add(op)
        return op

    return declare


def local(*, halo: Any = 0, tiled: bool = False, **options: Unpack[Options]) -> Declare:
    """An op whose result at a voxel depends only on voxels within `halo` of it.

    `halo` is a rule for one radius, or one per spatial axis. The function gets C-contiguous blocks
    of one time point and channel, with the halo around them and mirrored at the image's border.
    It must not change them. It returns arrays with or without that halo.

    With `tiled=True` the function is called once on each tile of a fixed tiling, and its result
    may depend on that tiling, as labels that are not yet joined across seams do. The composite
    that uses it must return something that does not.
    """
    return _declare("local", halo=halo, tiled=tiled, **options)


def instances(*, halo: Any = 24, tile: Any = 128, **options: Unpack[Options]) -> Declare:
    """An op that finds objects, such as cells, one tile at a time.

    The function gets a tile with `halo` more voxels on each side where the image has them: nothing
    is mirrored. It returns `Labels` of that shape, numbered in any way. Objects are then joined
    across the seams where two tiles agree on their voxels, and numbered from 1 by their first
    voxels. Objects that only touch stay apart.

    `halo` and `tile` are rules for one number of voxels, or one per spatial axis. The halo should
    be about an object's diameter. The tiles follow neither the budget nor the chunks.
    """
    return _declare("instances", halo=halo, tile=tile, **options)


def whole(**options: Unpack[Options]) -> Declare:
    """An op whose function gets all of one time point and channel.

    It may give arrays of that shape, scalars, tables and meshes. A run is refused before it starts
    if the image and the op's `workspace` do not fit in the memory budget.
    """
    return _declare("whole", **options)


def per_object(**options: Unpack[Options]) -> Declare:
    """An op that measures each labelled object.

    The function's first `Mask` argument gets the object in its bounding box, and other arrays get
    that box of their own. It returns a dict of numbers, annotated `Table`. The op takes labels at
    the port of that mask, and gives a table with the column "label" and a column for each key.
    """
    return _declare("per_object", merge=object_rows.stacked, finish=object_rows.by_label, **options)


def generator(*, grid: Callable[..., Grid], **options: Unpack[Options]) -> Declare:
    """An op with no array input. `grid` is a rule for its geometry; it fills `ctx.box`."""
    return _declare("local", grid=grid, **options)


def reduction(
    *,
    merge: Callable[[Any, Any], Any],
    finish: Callable[..., Any] | None = None,
    halo: Any = 0,
    tiled: bool = False,
    holds: Any = None,
    **options: Unpack[Options],
) -> Declare:
    """An op that summarises a whole image as scalars, tables or meshes.

    The function gives a partial result for one block, leaving out its halo: numbers, arrays, and
    plain tuples and dicts of them. `merge(a, b)` joins two, and must be associative and
    commutative. `finish(total, …)` turns the last into the outputs; it takes parameters and `ctx`
    by name, and its annotation declares the outputs. Without it, the total is the output.

    What grows with the image can go into `Pages`, in a partial result and in an output. `holds` is
    a rule for the bytes that the rest of the total and `finish` take for a usual image; there
    `ctx.box` is the first tile. They are in the plan, and a budget that lacks them is refused.
    """
    rules = {"merge": merge, "finish": finish, "halo": halo, "tiled": tiled, "holds": holds}
    return _declare("reduction", **rules, **options)


def formula(**options: Unpack[Options]) -> Declare:
    """An op from scalars, tables and meshes to others. It runs once per time point and channel."""
    return _declare("formula", **options)


def separable(*, axes: Any = None, **options: Unpack[Options]) -> Declare:
    """An op that is one pass along each axis in turn, each of which needs whole lines.

    The function transforms its first input along `ctx.axis`. `axes` is a rule for the order of the
    passes. The default is last axis first; an inverse that goes first axis first shares a stage
    with the end of the forward transform.
    """
    return _declare("separable", axes=axes, **options)


def remap(
    *, grid: Callable[..., Grid], window: Callable[..., Any], **options: Unpack[Options]
) -> Declare:
    """An op that moves one array to another grid: a crop, a resampling, a mix of channels.

    `grid` is a rule for the new grid, from `ctx.grid`. `window` is a rule for the slices of the
    input that the slices `ctx.box` of the output need; what lies outside the input is mirrored.
    Here boxes and arrays span all of a grid's `dims`, with time, channels and axes of length 1.
    """
    return _declare("remap", grid=grid, window=window, **options)


def composite(**options: Unpack[Options]) -> Declare:
    """An op made of other ops.

    The function runs while planning. Its inputs are placeholders that it hands to other ops, and
    it may hand one op's scalar to any parameter of another on which no rule depends.
    """
    return _declare("composite", **options)


def iteration(
    *,
    stop: Callable[..., bool] | None = None,
    _front: str | None = None,
    **options: Unpack[Options],
) -> Declare:
    """An op that repeats a step at most `steps` times, which must be one of its parameters.

    The function is one step, written like a composite. An output named after an input feeds that
    input in the next step. Any other output is a scalar to watch: after each step,
    `stop(history, …)` gets the list so far of each, by name, and takes parameters and `ctx` by
    name. The op's outputs are the fed ones, then `steps` (how many it took) and `history`.

    `_front` is for a step that is one call of a tiled op, and that spreads something from tile to
    tile. It names an output of marks: a mask, or labels. After the first step, a tile waits to be
    computed again only if another marks a voxel that touches it. Of labels, the tiles with the
    lowest marks go first. The iteration ends when no tile is waiting.
    """
    return _declare("iteration", stop=stop, _front=_front, **options)


def note(**values: Any) -> None:
    """In a composite: put scalars or small tables, such as automatic choices, in the record.

    One named `warning` is a text, or None. Every run shows it, even from the cache or a cluster.
    """
    expansion = expanding.get()
    if expansion is None:
        raise RuntimeError("gfflow.note works only inside a composite op.")
    expansion.note(values)


def original_input(image: Any) -> tuple[Any, Any]:
    """In a composite: the input from which `image` was computed, and the voxels filled in there.

    The first is on the grid of `image`. It is `image` itself if that was only read, cut or turned
    to grey, or if no input lies on its grid. The second is a mask of the voxels that `--nan` has
    replaced, or None if there can be none.
    """
    expansion = expanding.get()
    if expansion is None:
        raise RuntimeError("gfflow.original_input works only inside a composite op.")
    return expansion.original_input(image)
