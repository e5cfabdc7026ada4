"""From a noisy scan to a table of nuclei: the picture on the front page.

Usage: python count_nuclei.py [FOLDER]

The scan is simulated, so that the right answer is known: textured nuclei of uneven brightness,
some of which touch, with blur, photon noise and the noise of a camera.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from scipy import ndimage

import gfflow

SIZE, COUNT, PIXEL_UM = 300, 30, 0.5


def simulate(random):
    """A scan of COUNT nuclei."""
    y, x = np.mgrid[:SIZE, :SIZE]
    light, placed = np.zeros((SIZE, SIZE)), []
    while len(placed) < COUNT:
        centre, radius = random.uniform(22, SIZE - 22, 2), random.uniform(12, 17)
        if any(np.hypot(*(centre - other)) < radius + reach for other, reach in placed):
            continue
        placed.append((centre, radius))
        turned = (x - centre[1] + 1j * (y - centre[0])) * np.exp(1j * random.uniform(0, np.pi))
        inside = np.hypot(turned.real / 1.15, turned.imag * 1.15) < radius
        light[inside] = random.uniform(4, 9)
    texture = 1 + ndimage.gaussian_filter(random.standard_normal(light.shape), 2.5)
    photons = random.poisson(ndimage.gaussian_filter(light * texture, 1) + 3)
    return (photons + random.normal(0, 1.5, light.shape)).astype("float32")


folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
folder.mkdir(parents=True, exist_ok=True)

scan = simulate(np.random.default_rng(0))
sketch = gfflow.load("primal_sketch").run(scan, outputs="enhanced", progress=True)["enhanced"]
found = gfflow.load("segment").run(scan, spacing=f"{PIXEL_UM},{PIXEL_UM}um", progress=True)
table = found["table"].to_pandas()
print(table[["label", "size", "centroid_x", "centroid_y", "mean"]].head())
print(f"{len(table)} nuclei of {COUNT}.")

figure = Figure(figsize=(13, 3.55), layout="constrained")
panels = figure.subplots(1, 4)
panels[0].imshow(scan, cmap="gray", vmin=np.percentile(scan, 1), vmax=np.percentile(scan, 99.5))
panels[1].imshow(sketch, cmap="gray")
labels = found["labels"].values
panels[2].imshow(colormaps["tab20"](labels % 20)[..., :3] * (labels > 0)[..., None])
for row in table.itertuples():
    at = row.centroid_x / PIXEL_UM, row.centroid_y / PIXEL_UM
    panels[2].text(*at, row.label, ha="center", va="center", fontsize=8)
cells = [[row.label, f"{row.size:.1f}", f"{row.mean:.2f}"] for row in table.head(9).itertuples()]
panels[3].table([*cells, ["…"] * 3], colLabels=["label", "size, µm²", "mean"], bbox=(0, 0, 1, 1))
titles = ["a noisy scan", "its sketch", f"its {len(table)} nuclei", "their table"]
for panel, title in zip(panels, titles, strict=True):
    panel.set_title(title)
    panel.set_axis_off()
figure.savefig(folder / "nuclei.png")
print(f"Wrote {folder / 'nuclei.png'}")
