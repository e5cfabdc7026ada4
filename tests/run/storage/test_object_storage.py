"""Input, output and cache on S3, served by moto on loopback."""

import numpy as np
import xarray as xr
import zarr

import gfflow
import toy_ops  # noqa: F401
from gfflow.io.files.folder import Folder
from support import chain, record_of, statuses


def test_input_output_and_cache_in_a_bucket(s3, rng):
    volume, graph = rng.random((10, 20, 24), "float32"), gfflow.load("primal_sketch_published")
    zarr.create_array(f"{s3}/in.zarr", data=volume, chunks=(5, 20, 24))
    how = {"cache": f"{s3}/cache", "chunks": (10, 20, 12)}
    graph.run(f"{s3}/in.zarr", to=f"{s3}/out.zarr", **how)
    expected = graph.run(volume, cache=None)["enhanced"]
    np.testing.assert_allclose(xr.open_zarr(f"{s3}/out.zarr")["enhanced"], expected, atol=1e-3)
    assert set(statuses(graph.run(f"{s3}/in.zarr", **how)).values()) == {"cached"}


def test_a_block_is_one_shard_and_a_lost_one_is_no_hit(s3):
    image = np.ones((700, 1100), "float32")
    image[:, :550] = 0
    graph, how = chain("toy_count"), {"cache": s3, "chunks": (700, 550)}
    graph.run(image, **how)
    shards = sorted(name for name in Folder.at(s3).sizes() if "/c/" in name)
    assert len(shards) == 2
    (Folder.at(s3) / shards[1]).remove()
    again = graph.run(image, **how)
    assert record_of(again)["stages"][0]["blocks_computed"] == 1
    np.testing.assert_array_equal(again["out"], image)
