"""The denoising graphs with no settings, beside filters that are tuned with the truth in view."""

import numpy as np

import gfflow
from harness import SHARED, Row, blobs, race

MARGINS = {"denoise": 0.3, "auto_pipeline": 1.5, "two_step": 1.5, "four_step": 1.5}
"""How many dB a graph may lie below its peer."""


def _sets():
    """The name of each set, whether its noise is Gaussian, and its (noisy, clean) pairs."""
    from skimage import data

    files = sorted((SHARED.parent / "labelled" / "fmd").glob("*.npz"))
    real = [(case["image"].astype("float32"), case["truth"]) for case in map(np.load, files)]
    if real:
        yield "FMD, two-photon", False, real[:3]
        yield "FMD, widefield", False, real[3:]
        yield "FMD, all six", False, real
    rng = np.random.default_rng(0)
    photos = [getattr(data, name)().astype("float32") for name in ("camera", "coins", "moon")]
    for sigma in (5, 25):
        pairs = [(p + rng.normal(0, sigma, p.shape).astype("float32"), p) for p in photos]
        yield f"photographs, σ {sigma}", True, pairs


def bench_denoising_quality(folder):
    from scipy.ndimage import gaussian_filter
    from skimage.metrics import peak_signal_noise_ratio
    from skimage.restoration import denoise_tv_chambolle

    def enhanced(image, name):
        done = gfflow.load(name).run(image, outputs="enhanced", cache=folder / "denoising")
        return done["enhanced"].values

    def score(pairs, method, setting):
        ratios = [
            peak_signal_noise_ratio(clean, method(noisy, setting), data_range=np.ptp(clean))
            for noisy, clean in pairs
        ]
        return np.mean(ratios)

    for name, is_gaussian, pairs in _sets():
        sigma = np.mean([np.std(noisy - clean) for noisy, clean in pairs])
        given = score(pairs, gaussian_filter, 0)
        blurred = max(score(pairs, gaussian_filter, width) for width in (0.4, 0.7, 1, 1.4, 2, 3))
        stepped = max(score(pairs, denoise_tv_chambolle, k * sigma) for k in (0.3, 0.6, 1, 2, 4))
        work = f"PSNR, {name}"
        for graph, margin in MARGINS.items():
            if graph == "denoise":
                goal = max(blurred, stepped) - margin
            else:
                goal = max(given, stepped - margin) if is_gaussian else given
            found = score(pairs, enhanced, graph)
            yield Row(work, f"`{graph}`", f"{found:.2f} dB", "", f"{goal:.2f} dB", found >= goal)
        peers = {"no filter": given, "tuned Gaussian": blurred, "tuned total variation": stepped}
        yield from (Row(work, who, f"{figure:.2f} dB") for who, figure in peers.items())


def bench_total_variation(folder, shape=(128,) * 3, steps=60):
    from skimage.restoration import denoise_tv_chambolle

    volume = blobs(shape)
    yield from race(
        f"`total_variation`, {steps} steps, {shape[0]}³",
        steps * volume.size,
        lambda: gfflow.ops.total_variation(volume, weight=10, steps=steps),
        {"scikit-image": lambda: denoise_tv_chambolle(volume, 10, eps=0, max_num_iter=steps)},
        factor=1,
    )
