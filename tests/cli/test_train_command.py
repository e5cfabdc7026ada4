import numpy as np
import pytest

import gfflow
from strokes import cells, lines

pytest.importorskip("sklearn")


def test_the_command_writes_the_model_and_prints_its_accuracy(cli, here):
    images, truths = zip(cells(0), cells(1), strict=True)
    scribbles = [lines(truth) for truth in truths]
    for name, array in zip(("i1", "i2", "s1", "s2"), [*images, *scribbles], strict=True):
        np.save(f"{name}.npy", array)
    arguments = "train i1.npy s1.npy i2.npy s2.npy -o m.json --seed 3".split()
    code, out, _ = cli(*arguments)
    assert code == 0 and "Accuracy on strokes left out: " in out
    assert gfflow.load("m.json") == gfflow.train(images, scribbles, seed=3)
    assert cli(*"run m.json i2.npy -o classes.npy".split())[0] == 0
    assert (np.load("classes.npy") == truths[1]).mean() > 0.96
    code, _, error = cli(*arguments)
    assert code == 2 and "--overwrite" in error


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("a.npy -o m.json", "needs its scribbles"),
        ("a.npy a.npy -o m.tif", "ends in .json"),
        ("a.npy a.npy -o m.json", "mark nothing"),
        ("a.npy absent.tif -o m.json", "absent.tif"),
    ],
)
def test_a_mistake_writes_nothing(cli, here, arguments, message):
    code, _, error = cli("train", *arguments.split())
    assert code == 2 and message in error
    assert sorted(path.name for path in here.iterdir()) == ["a.npy", "g.json"]
