"""Nodes and specs in the form in which release 0.1.0 hashed them for a batch's receipts.

A receipt holds only a digest. It goes on matching as long as nothing that a later release adds is
part of that: a new name for a field, or a new parameter that is left at its default.
"""

import json
import re
from dataclasses import dataclass
from typing import Any

from gfflow.core.digest import digest
from gfflow.core.spec import Spec
from gfflow.node.params import plain
from gfflow.node.registry import is_standard
from gfflow.run.request import Request

_RELEASED = """
add: value attenuate: alpha, beta auto_smooth: sigma canny: sigma, low, high cast: dtype clahe:
tile, clip_limit, bins, range, isotropic clip: low, high cnr: sigma coherence: cutoff contours:
level, cutoff convolve: kernel crop: start, stop dct_enhance: size, gains, isotropic deconvolve:
psf, sigma, balance, penalty denoise: method, sigma, model, strength derivatives: method, order,
size, outliers, sigma, physical dilate: radius, physical distance: cap, physical divide: value,
zero enhance: kappa, cutoff, percentile, scale enhance_contrast: method, sigma, amount, tile,
clip_limit, gains equalize: bins, range erode: radius, physical estimate_noise: model, lag
explicit_jump: p, beta, sigma, steps, dt, stop_energy, epsilon fill_holes: max_size, physical,
connectivity frequency_filter: kind, cutoff, profile, order gamma: gamma, gain, offset, negatives
gaussian: sigma, size hessian_eigenvalues: sigma high_boost: boost, sigma histogram: bins, range
homomorphic: cutoff, gains, profile, order, offset, negatives isosurface: level, cutoff label:
connectivity laplacian: diagonals lmmse: sigma, model, size, isotropic local_variance: size log:
gain, offset, negatives markers: depth, low, high, connectivity match_histogram: bins maximum:
size, isotropic mean: size, kind, isotropic, negatives median: size, isotropic minimum: size,
isotropic multiply: value ncdf: beta, steps, dt, adaptive, beta_min, noise negate: maximum nlm:
sigma, model, strength, size, patch, isotropic noise: model, sigma, mean, dependent, shape, gain,
negatives, amount, salt, values, seed noise_gate: factor normalize: range, percentiles, invert
otsu: bins, below pad: width, after, mode, value perona_malik: beta, steps, dt, conductance, noise
phantom: kind, shape, spacing, seed piecewise: points poisson: scheme, screening, boundary profile:
start, end, samples pseudomedian: size, isotropic psnr: data_range rbaf: beta, steps, dt, order,
epsilon, radius, noise remove_small: min_size, physical, connectivity resample: spacing, shape,
factor, method, antialias ridges: level, all_directions select: t, c, z, y, x sharpen: amount,
diagonals shock: steps, dt, detector, sigma smooth_energy: beta, sigma ssim: data_range, kind,
size, sigma stretch: m, k, negatives structure_coherence: sigma, presmooth, cutoff
structure_tensor: sigma, presmooth subtract: value tensor_diffusion: kind, beta, steps, dt, sigma,
presmooth, alpha, noise thin: strength threshold: value, low, below, connectivity to_gray: channels
trace_edges: factor, low, reach unsharp: sigma, amount variance: size, isotropic watershed:
connectivity window: level, width, range
"""
"""The parameters that each standard op had in 0.1.0."""
_PARAMS = {
    op: re.findall(r"\w+", names)
    for op, names in re.findall(r"(\w+):\s((?:\w+,\s)*\w+)", _RELEASED)
}


def stamp_of(request: Request, outputs: list[str]) -> str:
    """A digest of all that decides `outputs`, but for the code."""
    document = request.graph.to_dict()
    for entry, node in zip(document["nodes"].values(), request.graph.nodes.values(), strict=True):
        op = node.op
        later = [k for k in op.params if is_standard(op) and k not in _PARAMS.get(op.name, ())]
        unset = [k for k in later if not op.params[k].required]
        unset = [k for k in unset if entry["params"].get(k) == plain(op.params[k].default)]
        params = {key: value for key, value in entry["params"].items() if key not in unset}
        entry.update(params=params, cache=None)
    sources: Any = [
        (request.fingerprints[name], _SpecText(s.spec)) for name, s in request.sources.items()
    ]
    sources += [("index", None)] * request.by_index
    graph = json.dumps([document["nodes"], document["outputs"]], sort_keys=True)
    return digest(graph, sources, outputs)


@dataclass(frozen=True)
class _SpecText:
    spec: Spec

    def __repr__(self) -> str:
        return repr(self.spec).replace("Spec(port_type=", "Spec(kind=", 1)
