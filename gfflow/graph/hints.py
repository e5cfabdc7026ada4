"""What to try, for a name that no op has."""

from gfflow.errors import closest
from gfflow.graph.bundled import bundled
from gfflow.node import registry

OTHER_NAMES = {
    "cast": "astype img_as_float img_as_ubyte img_as_uint",
    "auto_threshold": "threshold_li threshold_triangle threshold_yen threshold_isodata "
    "threshold_mean try_all_threshold",
    "clahe": "equalize_adapthist",
    "contours": "find_contours",
    "convolve": "correlate convolve1d correlate1d fftconvolve",
    "deconvolve": "wiener unsupervised_wiener",
    "derivatives": "gradient sobel prewitt scharr hessian_matrix gaussian_gradient_magnitude",
    "dilate": "binary_dilation isotropic_dilation dilation",
    "distance": "distance_transform_edt distance_transform edt",
    "equalize": "equalize_hist",
    "erode": "binary_erosion isotropic_erosion erosion",
    "estimate_noise": "estimate_sigma",
    "expand_labels": "dilate_labels grow_labels",
    "fill_holes": "binary_fill_holes remove_small_holes",
    "find_boundaries": "mark_boundaries outline outlines boundaries",
    "find_neighbours": "find_neighbors neighbours neighbors touching rag RAG rag_boundary",
    "find_parents": "parent parents relate_objects contingency_table",
    "flood": "flood_fill region_grow region_growing grow_region connected_threshold",
    "frequency_filter": "butterworth",
    "gamma": "adjust_gamma",
    "gaussian": "gaussian_filter gaussian_filter1d gaussian_blur blur",
    "hessian_eigenvalues": "hessian_matrix_eigvals",
    "in_range": "inRange threshold_range between",
    "isosurface": "marching_cubes",
    "join_tables": "join merge",
    "keep_largest": "largest largest_component",
    "keep_objects": "filter_objects filter_labels",
    "label": "connected_components",
    "laplacian": "laplace",
    "log": "adjust_log",
    "logical_and": "and bitwise_and intersection",
    "logical_not": "not bitwise_not complement",
    "logical_or": "or bitwise_or union",
    "logical_xor": "xor bitwise_xor",
    "manders_coloc_coeff": "manders",
    "markers": "h_minima local_minima",
    "match_histogram": "match_histograms",
    "maximum": "maximum_filter grey_dilation",
    "mean": "uniform_filter",
    "measure": "regionprops regionprops_table center_of_mass find_objects sum_labels "
    "labeled_comprehension perimeter perimeter_crofton mesh_surface_area inertia_tensor centroid",
    "median": "median_filter medfilt",
    "minimum": "minimum_filter grey_erosion",
    "mse": "mean_squared_error",
    "negate": "invert",
    "nlm": "denoise_nl_means",
    "noise": "random_noise",
    "normalize": "rescale_intensity",
    "otsu": "threshold_otsu",
    "paint_objects": "map_array",
    "pearson_corr_coeff": "pearson pearsonr corrcoef colocalization colocalisation",
    "profile": "profile_line",
    "psnr": "peak_signal_noise_ratio",
    "relabel_sequential": "relabel renumber",
    "remove_small": "remove_small_objects",
    "resample": "zoom resize rescale downscale_local_mean",
    "shrink_labels": "erode_labels",
    "ssim": "structural_similarity",
    "threshold": "apply_hysteresis_threshold",
    "threshold_local": "threshold_adaptive local_threshold adaptive_threshold",
    "threshold_multiotsu": "multiotsu multi_otsu",
    "threshold_sauvola": "sauvola threshold_niblack",
    "to_gray": "rgb2gray",
    "unsharp": "unsharp_mask",
    "watershed": "watershed_ift",
}
"""For an op, what SciPy, scikit-image and others call it."""


def op_hint(name: str) -> str:
    """A sentence that points to the op or graph that may be meant, or to the list of all."""
    if name in bundled():
        return f'That is a graph: see `gfflow graphs {name}`, or gfflow.load("{name}").'
    ours = {other: op for op, others in OTHER_NAMES.items() for other in others.split()}
    if name in ours:
        return f'Did you mean "{ours[name]}"?'
    # Not the nearest of the other names: "binary_opening" is near to "binary_erosion".
    if close := closest(name, registry.ops()):
        return f'Did you mean "{close}"?'
    return "`gfflow nodes` lists the ops."
