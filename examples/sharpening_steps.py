"""How many steps `explicit_jump`, `shock` and `curvature_flow` take to make a blurred edge sharp.

    python examples/sharpening_steps.py FOLDER

Prints two tables, and draws FOLDER/sharpening_steps.png.
"""

import sys
from functools import cache
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage

import gfflow
from gfflow import ops

BLURS = (1.5, 3)
SHARPNESS = (0.5, 0.8)
MOST_STEPS = 256
CONTRAST = 100

FILTERS = {
    "`shock`": (ops.shock, {}),
    "`shock` at its limit": (ops.shock, {"dt": 0.707}),
    "`explicit_jump`, p 1": (ops.explicit_jump, {"p": 1, "beta": CONTRAST}),
    "`explicit_jump`, p 2": (ops.explicit_jump, {"p": 2, "beta": CONTRAST}),
    "`explicit_jump`, p 2, at its limit": (
        ops.explicit_jump,
        {"p": 2, "beta": CONTRAST, "dt": 0.09375},
    ),
    "`explicit_jump`, p 1, automatic β": (ops.explicit_jump, {"p": 1}),
    "`curvature_flow` at its limit": (ops.curvature_flow, {"beta": 5, "dt": 0.25}),
}

AS_IN_THE_PAPER = {
    "`curvature_flow`, 30 steps": (ops.curvature_flow, {"beta": 5, "dt": 0.25, "steps": 30}),
    "`curvature_flow`, 500 steps": (ops.curvature_flow, {"beta": 5, "dt": 0.25, "steps": 500}),
    "`explicit_jump`, p 1, 30 steps": (ops.explicit_jump, {"p": 1, "beta": CONTRAST, "steps": 30}),
    "`explicit_jump`, p 2, 30 steps": (ops.explicit_jump, {"p": 2, "beta": CONTRAST, "steps": 30}),
}

DISK = CONTRAST * (np.hypot(*np.mgrid[-48:48, -48:48] + 0.5) < 28).astype("float32")


def sharpness(image: np.ndarray) -> float:
    """The greatest jump on each row and column through the disk's middle, over its contrast."""
    lines = np.concatenate([image[32:64], image.T[32:64]])
    return float(np.abs(np.diff(lines)).max(axis=1).mean() / CONTRAST)


@cache
def filtered(name: str, blur: float, steps: int) -> np.ndarray:
    op, params = FILTERS[name]
    graph = gfflow.build(image=op(gfflow.input("input"), steps=steps, **params))
    return graph.run(ndimage.gaussian_filter(DISK, blur), cache=None)["image"].values


def steps_needed(name: str, blur: float, goal: float) -> int | None:
    """The first step that is sharp enough, by doubling and then halving."""
    low, high = 0, 1
    while sharpness(filtered(name, blur, high)) < goal:
        if high == MOST_STEPS:
            return None
        low, high = high, 2 * high
    while high - low > 1:
        middle = (low + high) // 2
        is_sharp = sharpness(filtered(name, blur, middle)) >= goal
        low, high = (low, middle) if is_sharp else (middle, high)
    return high


def compare_in_noise() -> None:
    """Sarti and Wiegmann's counts of steps, on a blurred disk with noise."""
    noisy = ndimage.gaussian_filter(DISK, 1.5) + np.random.default_rng(0).normal(0, 5, DISK.shape)
    results = {name: op(noisy, **params) for name, (op, params) in AS_IN_THE_PAPER.items()}
    print("\n| result | jump | noise left |\n|---|---|---|")
    for name, image in {"the noisy disk": noisy, **results}.items():
        print(f"| {name} | {sharpness(image):.2f} | {image[34:62, 34:62].std():.2f} |")


def main(folder: Path) -> None:
    cases = [(blur, goal) for blur in BLURS for goal in SHARPNESS]
    too_many = f"over {MOST_STEPS}"
    print("| steps for |", *(f"blur {blur:g}, to {goal:.0%} |" for blur, goal in cases))
    print("|---" * (1 + len(cases)) + "|")
    for name in FILTERS:
        print(f"| {name} |", *(f"{steps_needed(name, *case) or too_many} |" for case in cases))
    compare_in_noise()

    figure = Figure(figsize=(10, 4), layout="constrained")
    for axes, blur in zip(figure.subplots(1, len(BLURS)), BLURS, strict=True):
        axes.plot(ndimage.gaussian_filter(DISK, blur)[48, 8:32], "k:", label="blurred")
        for name in FILTERS:
            axes.plot(filtered(name, blur, 16)[48, 8:32], ".-", label=name.replace("`", ""))
        axes.set(title=f"The edge after 16 steps, from a blur of {blur:g}", xlabel="pixel")
    axes.legend(fontsize=8)
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "sharpening_steps.png")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "."))
