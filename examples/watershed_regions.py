"""Does filtering the gradient leave fewer spurious watershed regions than filtering the image?

    python examples/watershed_regions.py FOLDER

Counts the regions of nine blurred disks in noise, where the true count is ten. Prints a table, and
draws FOLDER/watershed_regions.png.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage

import gfflow

SIGMAS = (10, 30)
AS_PUBLISHED = {"tuning": "published", "noise": None}
FILTERS = {
    "no filter": None,
    "`two_step`": ("two_step", {}),
    "`four_step`": ("four_step", {}),
    "`two_step`, as published": ("two_step", AS_PUBLISHED),
    "`four_step`, as published": (
        "four_step",
        {**AS_PUBLISHED, "d.method": "central", "solve.boundary": "dirichlet", "screening": 0},
    ),
}
MARKERS = {"all minima": {"sigma": 1, "depth": 0}, "deep minima": {"sigma": 1}}

DISKS = ndimage.gaussian_filter(60.0 * (np.hypot(*np.mgrid[:96, :96] % 32 - 15.5) < 10), 1.5)


def main(folder: Path) -> None:
    noise = np.random.default_rng(0).standard_normal(DISKS.shape)
    figure = Figure(figsize=(3 * len(FILTERS), 6.4), layout="constrained")
    columns = np.transpose(figure.subplots(len(SIGMAS), len(FILTERS)))
    print("| regions after |", *(f"σ {sigma}, {kind} |" for sigma in SIGMAS for kind in MARKERS))
    print("|---" * (1 + len(SIGMAS) * len(MARKERS)) + "|")
    for (name, how), column in zip(FILTERS.items(), columns, strict=True):
        counts = []
        for sigma, axes in zip(SIGMAS, column, strict=True):
            image = (DISKS + sigma * noise).astype("float32")
            if how:
                done = gfflow.load(how[0]).run(image, params=how[1], outputs="enhanced", cache=None)
                image = done["enhanced"].values
            for params in MARKERS.values():
                done = gfflow.load("gradient_watershed").run(image, params=params, cache=None)
                labels = done["labels"].values
                counts.append(f"{labels.max()} |")
            is_dam = labels != ndimage.maximum_filter(labels, 2)
            axes.imshow(np.where(is_dam, image.max(), image), cmap="gray")
            axes.set(title=f"{name}, σ {sigma}".replace("`", ""), xticks=[], yticks=[])
        print(f"| {name} |", *counts)
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "watershed_regions.png")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "."))
