import logging
import os
import signal
import sys
import types
import uuid
from pathlib import Path

import numpy as np
import pytest

import gfflow

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session", autouse=True)
def _own_folders(tmp_path_factory):
    """No test touches the user's cache."""
    os.environ["GFFLOW_CACHE"] = str(tmp_path_factory.mktemp("cache"))
    os.environ["GFFLOW_SCRATCH"] = str(tmp_path_factory.mktemp("scratch"))


@pytest.fixture(scope="session", autouse=True)
def _interruptible():
    """A job in the background ignores SIGINT, and so would the processes that tests interrupt."""
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def shared():
    """The folder of reference data beside the checkout."""
    if not SHARED.is_dir():
        pytest.skip("no reference data beside the checkout")
    return SHARED


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def cli(capsys):
    """Runs the command line in this process, and gives (exit code, stdout, stderr)."""
    from gfflow.cli.main import main

    def run(*arguments):
        code = main([str(argument) for argument in arguments])
        return code, *capsys.readouterr()

    return run


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty current folder, but for g.json and a.npy, with a cache of its own elsewhere.

    The graph adds "plus" to the image, takes the maximum around each voxel, and sums that.
    """
    import toy_ops

    folder = tmp_path / "here"
    folder.mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setenv("GFFLOW_CACHE", str(tmp_path / "cache"))
    added = toy_ops.toy_count(gfflow.input(), plus=gfflow.parameter("plus", 1)).named("add")
    grown = toy_ops.toy_maximum(added).named("grow")
    gfflow.build(out=grown, added=added, total=toy_ops.toy_sum(grown)).save("g.json")
    np.save("a.npy", np.zeros((6, 8), "float32"))
    toy_ops.blocks.clear()
    return folder


@pytest.fixture
def cell(tmp_path, monkeypatch):
    """Runs code in a notebook's namespace, in an empty folder, and gives that namespace."""
    from notebooks import IMPORTS

    notebook = types.ModuleType("notebook")
    monkeypatch.setitem(sys.modules, "notebook", notebook)
    monkeypatch.setenv("TOY_K", "")
    monkeypatch.chdir(tmp_path)

    def run(code):
        exec(code, vars(notebook))
        return notebook

    run(IMPORTS)
    return run


@pytest.fixture(scope="session")
def _s3_endpoint():
    """moto's S3 server on loopback. It runs until the end, as s3fs remembers its connections."""
    from moto.server import ThreadedMotoServer

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    with pytest.MonkeyPatch.context() as patch:
        for name in ("AWS_PROFILE", "AWS_SESSION_TOKEN"):
            patch.delenv(name, raising=False)
        patch.setenv("AWS_ENDPOINT_URL", endpoint)
        patch.setenv("AWS_ENDPOINT_URL_S3", endpoint)
        patch.setenv("AWS_ACCESS_KEY_ID", "testing")
        patch.setenv("AWS_SECRET_ACCESS_KEY", "testing")
        patch.setenv("AWS_DEFAULT_REGION", "us-east-1")
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        yield endpoint
    server.stop()


@pytest.fixture
def s3(_s3_endpoint):
    """The URL of a new, empty bucket. Child processes inherit the endpoint."""
    import s3fs

    bucket = f"test-{uuid.uuid4().hex}"
    s3fs.S3FileSystem(endpoint_url=_s3_endpoint, key="testing", secret="testing").mkdir(bucket)
    return f"s3://{bucket}"
