"""The segmenting graphs and `edges` with no settings, on public images with known outlines.

Each set is a folder of .npz files that hold `image`, `truth` and `spacing`. The peers' settings
are chosen for each set with its truth in view.
"""

from functools import partial
from itertools import product

import numpy as np
import xarray as xr
from scipy import ndimage
from skimage import color, feature, filters, segmentation

import gfflow
from harness import SHARED, Row
from scenes import boundary_f, dice, object_f1

FOLDER = SHARED.parent / "labelled"
SETS = {
    "bbbc039": "segment",
    "dsb_fluo": "segment",
    "dsb_fluo_large": "segment",
    "embryo3d": "segment",
    "dsb_histo": "segment_stained",
    "tnbc": "segment_stained",
    "chase": "segment_vessels",
    "axon_sem": "segment_walls",
}
NO_DEFAULT_WORKS = ("brightfield", "hc18", "hippocampus3d")
MARGIN = 0.03


class Case:
    def __init__(self, path):
        with np.load(path) as stored:
            self.image, self.truth, self.spacing = (
                stored[k] for k in ("image", "truth", "spacing")
            )
        self.h, self.is_colour = (
            self.spacing / self.spacing.min(),
            self.image.ndim > self.truth.ndim,
        )
        self.grey = np.float32(255 * color.rgb2gray(self.image) if self.is_colour else self.image)

    def run(self, graph, output="labels"):
        image = self.image
        if self.is_colour:
            image = xr.DataArray(image, dims=("y", "x", "c"), coords={"c": ["R", "G", "B"]})
        spacing = tuple(self.spacing.tolist())
        return graph.run(image, spacing=spacing, outputs=output, cache=None)[output].values


def cases_of(name):
    return [Case(path) for path in sorted((FOLDER / name).glob("*.npz"))]


def scores(find, cases):
    """The mean Dice and object F1. The second is NaN where the truth is only a mask."""
    pairs = [(find(case).astype(int), case.truth.astype(int)) for case in cases]
    has_objects = cases[0].truth.max() > 1
    return np.mean([(dice(*p), object_f1(*p) if has_objects else np.nan) for p in pairs], axis=0)


def recipe(case, graph, sigma, separation):
    """What a user of scikit-image would write for this kind of image."""
    if graph == "segment_vessels":
        field = ndimage.binary_erosion(case.grey > 25, iterations=8)
        tubes = filters.sato(np.float32(case.image[..., 1]), (sigma, 1.5 * sigma))
        return field & (tubes > filters.threshold_otsu(tubes[field]))
    signal = {"segment": case.grey, "segment_walls": -case.grey}.get(graph)
    signal = color.rgb2hed(case.image)[..., 0] if signal is None else signal
    signal = ndimage.gaussian_filter(signal, sigma / case.h)
    objects = signal > filters.threshold_otsu(signal)
    if graph != "segment_walls":
        objects = ndimage.binary_fill_holes(objects)
    inward = ndimage.gaussian_filter(ndimage.distance_transform_edt(objects, case.h), 1)
    window = [int(np.ceil(2 * separation / edge)) + 1 for edge in case.h]
    centres = ndimage.label(objects & (ndimage.maximum_filter(inward, window) == inward))[0]
    found = segmentation.watershed(-inward, centres, mask=objects)
    return found * (np.bincount(found.ravel()) >= 20)[found]


def tuned(graph, cases):
    settings = product((1, 2, 3), (5,) if graph == "segment_vessels" else (5, 12))
    finders = (partial(recipe, graph=graph, sigma=s, separation=d) for s, d in settings)
    return max((scores(find, cases) for find in finders), key=np.nansum)


def variant(graph):
    """`segment` without the primal sketch, or with it on the haematoxylin of a stained image."""
    document = gfflow.load("segment").to_dict()
    nodes = document["nodes"]
    if graph == "segment":
        nodes["even_sketch"]["in"]["image"] = "logarithm"
    else:
        nodes["stains"] = {"op": "separate_stains", "in": {"image": "image"}}
        nodes["gray"] = {"op": "select", "in": {"image": "stains"}, "params": {"c": 0}}
        document["params"]["dark"]["default"] = False
    return gfflow.load(document)


def _shown(pair):
    return f"Dice {pair[0]:.2f}" + ("" if np.isnan(pair[1]) else f", F1 {pair[1]:.2f}")


def bench_objects(folder):
    if not FOLDER.is_dir():
        return
    gains = []
    for name, graph in {**SETS, **dict.fromkeys(NO_DEFAULT_WORKS, "segment")}.items():
        cases, work = cases_of(name), f"`{graph}`, {name}"
        ours = scores(partial(Case.run, graph=gfflow.load(graph)), cases)
        yield Row(work, "gfflow", _shown(ours))
        if name not in SETS:
            continue
        gains.append(ours - (peer := tuned(graph, cases)))
        yield Row(work, "tuned recipe", _shown(peer))
        if graph in ("segment", "segment_stained"):
            who = "without the sketch" if graph == "segment" else "with the sketch"
            yield Row(work, who, _shown(scores(partial(Case.run, graph=variant(graph)), cases)))
    gain = np.nanmean(gains, axis=0)
    yield Row(
        "mean gain over the recipe", "gfflow", _shown(gain), "", f"{MARGIN}", min(gain) >= MARGIN
    )


def canny(case, sigma, quantile):
    return feature.canny(case.grey, sigma, quantile - 0.1, quantile, use_quantiles=True)


def outline_score(find, cases):
    return np.mean([boundary_f(find(case), case.truth) for case in cases])


def bench_edges(folder):
    if not FOLDER.is_dir():
        return
    gains, ours = [], partial(Case.run, graph=gfflow.load("edges"), output="edges")
    for name in (*SETS, *NO_DEFAULT_WORKS):
        cases, work = cases_of(name), f"boundary F, {name}"
        if cases[0].truth.ndim == 3:
            continue
        peers = {
            (s, q): outline_score(partial(canny, sigma=s, quantile=q), cases)
            for s, q in product((1, 2, 4), (0.8, 0.9, 0.97))
        }
        score = outline_score(ours, cases)
        gains.append(score - peers[2, 0.9])
        yield Row(work, "`edges`", f"{score:.2f}")
        yield Row(work, "fixed Canny", f"{peers[2, 0.9]:.2f}")
        yield Row(work, "tuned Canny", f"{max(peers.values()):.2f}")
    gain = np.mean(gains)
    yield Row("mean gain over fixed Canny", "`edges`", f"{gain:.2f}", "", "0.05", gain >= 0.05)
