"""Web servers, public buckets, real folders, and stores that are away."""

import os
import re
import socket
import ssl

import aiohttp
import botocore.exceptions as boto
import numpy as np
import pytest
import s3fs
import zarr

import gfflow
import toy_ops  # noqa: F401
from gfflow.io.files.folder import Folder
from gfflow.io.remote import faults
from gfflow.run.session import Session
from servers import Folders, web_server
from support import chain, statuses

IMAGE = np.arange(64, dtype="u1").reshape(8, 8)
AXES = [{"name": name, "type": "space"} for name in "yx"]
LEVEL = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [2, 2]}]}
PYRAMID = {"multiscales": [{"version": "0.4", "axes": AXES, "datasets": [LEVEL]}]}


@pytest.fixture(autouse=True)
def _short_waits(monkeypatch):
    monkeypatch.setattr(faults, "FIRST_WAIT_SECONDS", 0.001)
    monkeypatch.setattr(faults, "_given_up", {})


@pytest.fixture
def web(tmp_path):
    zarr.create_array(tmp_path / "b/a.zarr", data=IMAGE, chunks=(4, 8))
    with web_server(tmp_path) as server:
        yield server


@pytest.fixture
def bucket(web, _s3_endpoint, monkeypatch):
    """The web server as an S3 endpoint that refuses our credentials."""
    web.fault = lambda request: 403 if request.headers.get("Authorization") else None
    for name in ("AWS_ENDPOINT_URL", "AWS_ENDPOINT_URL_S3"):
        monkeypatch.setenv(name, web.url)
    monkeypatch.setattr("gfflow.io.remote.files._public", set())
    s3fs.S3FileSystem.clear_instance_cache()
    yield web
    s3fs.S3FileSystem.clear_instance_cache()


def group(path, attributes, *images):
    root = zarr.open_group(path, mode="w", zarr_format=2, attributes=attributes)
    for number, name in enumerate(images):
        root.create_group(name, attributes=PYRAMID).create_array("0", data=IMAGE + number)
    return root


def test_ome_groups_are_found_with_no_listing(tmp_path, web):
    group(tmp_path / "one.zarr", {"bioformats2raw.layout": 3}, "0")
    group(tmp_path / "two.zarr", {"bioformats2raw.layout": 3}, "0", "1")
    plate = group(tmp_path / "plate.zarr", {"plate": {"wells": [{"path": "A/1"}]}}, "A/1/0")
    plate["A/1"].attrs["well"] = {"images": [{"path": "0"}]}
    for name in ("one.zarr", "plate.zarr", "two.zarr::0"):
        assert gfflow.open(f"{web.url}/{name}").equals(gfflow.open(f"{tmp_path}/{name}"))
    with pytest.raises(gfflow.InputError, match="holds 2 images"):
        gfflow.open(f"{web.url}/two.zarr")


def test_a_plain_group_needs_a_listing_or_a_name(tmp_path, web):
    group(tmp_path / "g.zarr", {}).create_array("my scan", data=IMAGE)
    with pytest.raises(gfflow.InputError, match=r"does not list.*g\.zarr::NAME"):
        gfflow.open(f"{web.url}/g.zarr")
    np.testing.assert_array_equal(gfflow.open(f"{web.url}/g.zarr::my scan"), IMAGE)
    web.lists = True
    np.testing.assert_array_equal(gfflow.open(f"{web.url}/g.zarr"), IMAGE)


def test_shards_are_read_from_a_server_that_ignores_ranges(tmp_path, web):
    zarr.create_array(tmp_path / "s.zarr", data=IMAGE, chunks=(2, 2), shards=(8, 8))
    found = chain(("crop", {"start": [3, 3], "stop": [6, 7]})).run(f"{web.url}/s.zarr")
    np.testing.assert_array_equal(found["out"], IMAGE[3:6, 3:7])


@pytest.mark.parametrize("name", ["a.zarr/zarr.json", "c/1/0"])
def test_a_passing_fault_is_waited_out(web, name):
    left = [503, 429, "drop", "drop", 502]
    web.fault = lambda request: left.pop() if left and request.path.endswith(name) else None
    np.testing.assert_array_equal(gfflow.open(f"{web.url}/b/a.zarr"), IMAGE)
    assert not left


@pytest.mark.parametrize("name", ["a.zarr/zarr.json", "c/1/0"])
@pytest.mark.parametrize(("status", "words"), [(503, "still away.*503"), (403, "refused.*403")])
def test_a_lasting_fault_is_named_and_never_filled_in(web, monkeypatch, name, status, words):
    monkeypatch.setenv("GFFLOW_RETRY_SECONDS", "0.05")
    web.fault = lambda request: status if request.path.endswith(name) else None
    with pytest.raises(gfflow.GfflowError, match=words):
        gfflow.open(f"{web.url}/b/a.zarr").compute()
    if status == 403:
        assert sum(path.endswith(name) for path in web.requests) <= 2  # Zarr itself asks twice


@pytest.mark.parametrize("missing", [404, 403])
def test_a_public_bucket_is_read_without_credentials(bucket, missing):
    bucket.missing = missing  # a bucket that may not be listed refuses what it lacks
    np.testing.assert_array_equal(chain("toy_count").run("s3://b/a.zarr")["out"], IMAGE)


def test_a_private_bucket_says_what_was_tried(bucket):
    bucket.fault = lambda request: 403
    with pytest.raises(gfflow.InputError, match=r"access is refused.*not public"):
        gfflow.open("s3://b/a.zarr")


def test_credentials_that_expire_fill_in_no_chunk(bucket):
    def fault(request):
        if not request.headers.get("Authorization"):
            return 404
        return 403 if request.path.endswith("c/1/0") else None

    bucket.fault = fault
    with pytest.raises(gfflow.GfflowError, match="access is refused"):
        gfflow.open("s3://b/a.zarr").compute()


def test_which_errors_pass():
    def from_s3(status):
        response = {"Error": {"Code": str(status)}, "ResponseMetadata": {"HTTPStatusCode": status}}
        return s3fs.errors.translate_boto_error(boto.ClientError(response, "GetObject"))

    def unconnected(cause):
        error = boto.EndpointConnectionError(endpoint_url="")
        error.__cause__ = aiohttp.ClientConnectorError(None, cause)
        return error

    passing = [from_s3(503), from_s3(500), unconnected(ConnectionRefusedError()), TimeoutError()]
    lasting = [from_s3(403), from_s3(404), boto.NoCredentialsError(), OSError(28, "full")]
    lasting += map(
        unconnected, [socket.gaierror(socket.EAI_NONAME), ssl.SSLCertVerificationError()]
    )
    assert all(map(faults.is_passing, passing)) and not any(map(faults.is_passing, lasting))


@pytest.mark.parametrize("name", ["out.zarr", "out.ome.zarr", "out.npy"])
def test_a_run_on_real_folders_that_fail_again_and_again(tmp_path, monkeypatch, name):
    calls = []

    def fault(path):
        calls.append(path)
        if len(calls) % 5 == 0:
            raise ConnectionResetError

    url = f"folders://{tmp_path}"
    gfflow.save(IMAGE, f"{url}/in.zarr")
    monkeypatch.setattr(Folders, "fault", staticmethod(fault))
    how = {"to": f"{url}/{name}", "cache": f"{url}/cache", "chunks": 4, "overwrite": True}
    for status in ("computed", "cached"):
        assert statuses(chain("toy_count").run(f"{url}/in.zarr", **how)) == {"n0": status}
        np.testing.assert_array_equal(gfflow.open(tmp_path / name), IMAGE)
    assert sorted(os.listdir(tmp_path)) == ["cache", "in.zarr", name]


@pytest.mark.parametrize("name", ["out.zarr", "out.h5::image"])
def test_input_output_and_scratch_on_s3_that_fails_again_and_again(s3, monkeypatch, name):
    call, calls, failed = s3fs.S3FileSystem._call_s3, [], set()

    async def flaky(fs, method, *arguments, **options):
        calls.append(request := (method, options.get("Key") or options.get("Prefix")))
        if len(calls) % 3 == 0 and request not in failed:
            failed.add(request)
            raise boto.EndpointConnectionError(endpoint_url=s3)
        return await call(fs, method, *arguments, **options)

    gfflow.save(IMAGE, f"{s3}/in.zarr")
    gfflow.save(IMAGE, f"{s3}/{name}")
    plan = Session.plan
    with monkeypatch.context() as patch:
        patch.setattr(s3fs.S3FileSystem, "_call_s3", flaky)
        patch.setattr(Session, "plan", lambda *arguments, **_: plan(*arguments, False))
        how = {"to": f"{s3}/{name}", "overwrite": True, "cache": None, "scratch": f"{s3}/scratch"}
        found = chain(("toy_count", {"plus": 1})).run(f"{s3}/in.zarr", **how)
    np.testing.assert_array_equal(found["out"], IMAGE + 1)
    assert any("/entries/" in str(key) for _, key in calls)
    assert not [key for key in Folder(s3).sizes() if re.search(r"\.gfflow|/entries/|/runs/", key)]
    if name == "out.zarr":
        np.testing.assert_array_equal(gfflow.open(f"{s3}/{name}"), IMAGE + 1)


def test_a_failed_move_on_real_folders_brings_the_old_output_back(tmp_path, monkeypatch):
    path, refusals = tmp_path / "a.zarr", [PermissionError()]

    def fault(target):
        if target == str(path) and refusals:
            raise refusals.pop()

    gfflow.save(IMAGE, path)
    monkeypatch.setattr(Folders, "fault", staticmethod(fault))
    with pytest.raises(gfflow.RunError, match="refused"):
        gfflow.save(2 * IMAGE, f"folders://{path}", overwrite=True)
    np.testing.assert_array_equal(gfflow.open(path), IMAGE)
    assert os.listdir(tmp_path) == ["a.zarr"]
