"""Following an image back to the input from which it was computed, for `gfflow.original_input`."""

from collections.abc import Callable, Mapping

import numpy as np

from gfflow.node.ports import Array, Mask
from gfflow.plan import builtin_ops
from gfflow.plan.kinds.local import local
from gfflow.plan.steps import Step
from gfflow.plan.values import AddCall, Value


def original_input(
    value: Value,
    steps: Mapping[str, Step],
    filled: Mapping[str, Callable[[], Value]],
    call: AddCall,
) -> tuple[Value, Value | None]:
    """`filled` has, by the key of an input, what adds the mask of its voxels that were NaN."""
    path: list[Step] = []
    source = value
    while step := steps.get(source.step or ""):
        arrays = [each for each in step.values() if each.spec.is_array]
        if not arrays:
            break
        path.insert(0, step)
        source = next((each for each in arrays if each.port_type != "mask"), arrays[0])

    # Leading views, such as a crop or a turn to grey, leave the values as they were read.
    raw, mask = source, filled[source.key]() if source.key in filled else None
    is_computed = False
    for step in path:
        if step.kind.is_view:
            if is_computed and step.grid != raw.grid:
                return value, None
            if not is_computed:
                [raw] = step.outputs.values()
                mask = mask if mask is None else _moved(mask, step, call)
        elif step.op in (builtin_ops._checked, builtin_ops._copy) and not is_computed:
            [raw] = step.outputs.values()
        else:
            is_computed = True
    if raw.grid != value.grid or raw.spec.components or raw.port_type != "image":
        return value, None
    return (raw if is_computed else value), mask


def _moved(mask: Value, step: Step, call: AddCall) -> Value:
    """The voxels of a remap's result in which one of `mask` has a part."""
    [(port, image)] = step.inputs.items()
    assert isinstance(image, Value)
    [numbers] = call(builtin_ops._copy, {"image": mask, "dtype": image.dtype.str}).values()
    [moved] = call(step.op, {**step.params, port: numbers}).values()
    return call(_is_not_zero, {"image": moved})["mask"]


@local(cost=0.3, workspace=0)
def _is_not_zero(image: Array) -> Mask:
    return np.not_equal(image, 0)
