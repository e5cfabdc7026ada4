import numpy as np
import pytest

import gfflow
import toy_ops
from gfflow.core.spec import Spec
from gfflow.io.source import Source
from gfflow.run.settings import memory_limit
from support import chain, one_op, statuses


def blank(*shape, dtype="float32"):
    return np.broadcast_to(np.zeros((), dtype), shape)


def test_local_nodes_fuse_and_their_halos_add_up():
    graph = chain(("toy_maximum", {"radius": 2}), "toy_count", "toy_lopsided")
    [stage] = graph.plan(blank(64, 64, 64))["stages"]
    assert stage["nodes"] == ["n0", "n1", "n2"]
    assert stage["halo"] == [2, 4, 4]


def test_a_halo_that_outgrows_its_worth_ends_the_stage():
    stages = chain(*[("toy_maximum", {"radius": 3})] * 4).plan(blank(64, 64, 64))["stages"]
    assert [stage["halo"] for stage in stages] == [[6, 6, 6]] * 2


def test_what_no_wanted_output_needs_is_skipped():
    graph = chain("toy_count", "toy_maximum", outputs={"early": "n0", "late": "n1"})
    result = graph.run(np.ones((4, 4)), outputs="early", cache=None)
    assert list(result) == ["early"]
    assert statuses(result) == {"n0": "computed", "n1": "skipped"}


def test_equal_nodes_and_shared_work_run_once():
    document = one_op("toy_count", {"image": "image"})
    document["nodes"] |= {
        "twin": document["nodes"]["it"],
        "a": {"op": "toy_maximum", "in": {"image": "it"}},
        "b": {"op": "toy_lopsided", "in": {"image": "twin"}},
    }
    toy_ops.blocks.clear()
    graph = gfflow.load(document | {"outputs": {"a": "a", "b": "b"}})
    graph.run(np.ones((8, 8)), chunks=4, cache=None)
    assert len(toy_ops.blocks) == 4


def test_a_dear_result_is_stored_and_a_wide_one_is_not():
    """Smoothing feeds two stages, and so do the twelve derivatives of each voxel."""
    document = chain("gaussian", "derivatives", "enhance").to_dict()
    ports = {"gradient": "n1.gradient", "weights": ["n2"]}
    document["nodes"]["field"] = {"op": "modulate", "in": ports}
    document["nodes"]["div"] = {"op": "divergence", "in": {"image": "field"}}
    first, second = gfflow.load(document | {"outputs": {"out": "div"}}).plan(blank(99, 99, 99))[
        "stages"
    ]
    assert first["bytes_written"] == 4 * 99**3
    assert "n0" not in second["nodes"]
    assert "n1" in second["nodes"]


@pytest.mark.parametrize(
    ("shape", "memory"),
    [
        ((5120,) * 3, "2GB"),
        ((16384,) * 3, "1GB"),
        ((24_000, 24_000), "500MB"),
        ((640,) * 3, "768MB"),
    ],
)
def test_any_size_is_planned_within_the_budget(shape, memory):
    plan = gfflow.load("primal_sketch").plan(blank(*shape), memory=memory, workers=2)
    assert plan["peak_memory"] <= plan["memory"]
    assert plan["disk"] >= 4 * np.prod(shape)
    assert all(np.prod(stage.get("block", 0)) * 4 < plan["memory"] for stage in plan["stages"])


def test_an_iteration_takes_several_steps_a_pass():
    [*_, stage] = chain(("toy_blur", {"steps": 500})).plan(blank(640, 640, 640))["stages"]
    assert stage["steps_per_pass"] > 1
    assert stage["passes"] == -(-500 // stage["steps_per_pass"])


@pytest.mark.parametrize("name", ["primal_sketch_published", "segment"])
def test_a_budget_that_is_too_small_is_refused_with_one_that_works(name):
    graph, image = gfflow.load(name), blank(300, 300, 300)
    with pytest.raises(gfflow.InputError, match=r"100MB is too small.*it needs") as refusal:
        graph.plan(image, memory="100MB")
    needed = str(refusal.value).split("it needs ")[1].split(",")[0]
    assert graph.plan(image, memory=needed)["stages"]


@pytest.mark.parametrize(
    ("how", "words"),
    [({"memory": 2}, "Add a unit"), ({"scheduler": 4}, "an address"), ({"cache": 3}, "a folder")],
)
def test_a_setting_of_the_wrong_kind_is_refused(how, words):
    with pytest.raises(gfflow.InputError, match=words):
        chain("toy_count").plan(blank(4, 4), **how)


def test_a_plan_counts_the_tasks_and_the_bytes_of_the_run():
    class Counted(Source):
        """Not an ArraySource, of which a run reads a little more to notice changes."""

        spec = Spec("image", gfflow.Grid(("y", "x"), (20, 30)))

        def read(self, region):
            part = blank(20, 30)[region]
            sizes.append(part.nbytes)
            return part

        def fingerprint(self):
            return "blank"

    graph, sizes = chain("toy_maximum"), []
    source = Counted()
    [stage] = graph.plan(source, chunks=8)["stages"]
    result = graph.run(source, chunks=8, cache=None)
    assert (stage["tasks"], stage["bytes_read"]) == (len(sizes), sum(sizes))
    assert stage["bytes_written"] == result["out"].nbytes


def test_chunks_beyond_the_budget_are_refused():
    with pytest.raises(gfflow.InputError, match="smaller --chunks"):
        chain("gaussian").plan(blank(999, 999, 999), chunks=999, memory="1GB")


def test_a_chain_of_2000_nodes_runs():
    graph = chain(*[("toy_count", {"plus": 1})] * 2000)
    np.testing.assert_array_equal(graph.run(np.zeros((3, 3)), cache=None)["out"], 2000)


@pytest.mark.parametrize(
    ("groups", "file"),
    [
        ("0::/jobs/one", "sys/fs/cgroup/jobs/memory.max"),
        ("4:memory:/docker/abc", "sys/fs/cgroup/memory/memory.limit_in_bytes"),
    ],
)
def test_a_containers_limit_is_respected(tmp_path, groups, file):
    for name, text in {"proc/self/cgroup": groups, file: "123456789\n"}.items():
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text(text)
    assert memory_limit(tmp_path) == 123456789
