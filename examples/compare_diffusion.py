"""Perona–Malik, NCDF and RBAF on three scans, compared as in the figures of João et al. (2016).

    python examples/compare_diffusion.py FOLDER

Prints the automatic β and steps. Draws the filtered images with their zero crossings and a line
profile in FOLDER/compare_diffusion.png, and the curves behind the choices in
FOLDER/compare_diffusion_curves.png.
"""

import json
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import gfflow
from gfflow import ops

SCANS = {"vessels": "sample:microaneurysms", "MR": "sample:mr", "CT": "sample:ct"}
FILTERS = {
    "`perona_malik`": ("perona_malik", {}),
    "`ncdf`": ("ncdf", {}),
    "`rbaf`, order 4": ("rbaf", {"order": 4}),
}


def filtered(image: np.ndarray, op: str, params: dict) -> tuple[np.ndarray, dict]:
    """The result and the choices of the paper's rules, with no bound from the noise."""
    node = {"op": op, "in": {"image": "image"}, "params": {**params, "noise": None}}
    document = {"gfflow": 1, "inputs": {"image": "image"}, "nodes": {"filter": node}}
    done = gfflow.load({**document, "outputs": {"result": "filter"}}).run(image, cache=None)
    values = json.loads(done.attrs["gfflow"])["values"]
    return done["result"].values, {k.removeprefix("filter."): v for k, v in values.items()}


def draw_images(row: np.ndarray, scan: str, images: dict[str, np.ndarray]) -> None:
    """Each image with the zero crossings on its clear slopes, then the middle line of all."""
    for axes, (name, image) in zip(row, images.items(), strict=False):
        gradient, hessian = ops.derivatives(image)
        is_line = ops.inflection(gradient, hessian).mask & (np.hypot(*gradient) > 8)
        axes.imshow(image, cmap="gray", vmin=0, vmax=255)
        axes.imshow(np.where(is_line, 1, np.nan), cmap="autumn", alpha=0.4)
        axes.set(title=f"{scan}: {name}", xticks=[], yticks=[])
        row[-1].plot(image[len(image) // 2], label=name, linewidth=1)
    row[-1].legend(fontsize=7)


def draw_curves(row: np.ndarray, scan: str, name: str, chosen: dict) -> None:
    betas, errors = (np.array(chosen["beta_curve"][key]) for key in ("beta", "mse"))
    (curve,) = row[0].plot(betas[:-1], np.abs(np.diff(errors)) / np.diff(betas), label=name)
    row[1].plot(chosen["steps_curve"]["step"], chosen["steps_curve"]["ssim"])
    for axes, key, measure in zip(row, ("beta", "steps"), ("change of MSE", "SSIM"), strict=True):
        axes.axvline(chosen[key], color=curve.get_color(), linestyle=":")
        axes.set(title=scan, xlabel=key, ylabel=measure)
    row[0].legend(fontsize=7)


def main(folder: Path) -> None:
    pictures, curves = (Figure(figsize=(width, 9), layout="constrained") for width in (15, 9))
    rows = zip(pictures.subplots(3, 5), curves.subplots(3, 2), strict=True)
    cells: dict[str, list[str]] = {name: [] for name in FILTERS}
    for (scan, path), (picture_row, curve_row) in zip(SCANS.items(), rows, strict=True):
        image = ops.normalize(gfflow.open(path).values.squeeze())
        images = {"original": image}
        for name, (op, params) in FILTERS.items():
            label = name.replace("`", "")
            images[label], chosen = filtered(image, op, params)
            cells[name].append(f"{chosen['beta']:.0f}, {chosen['steps']} |")
            draw_curves(curve_row, scan, label, chosen)
        draw_images(picture_row, scan, images)
    print("| β, steps |", *(f"{scan} |" for scan in SCANS), "\n|---|---|---|---|")
    for name, row in cells.items():
        print(f"| {name} |", *row)
    folder.mkdir(parents=True, exist_ok=True)
    pictures.savefig(folder / "compare_diffusion.png")
    curves.savefig(folder / "compare_diffusion_curves.png")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "."))
