"""The mistakes that new users make get a message that says what to write."""

import json
import os
import re
import subprocess
import sys

import numpy as np
import pytest

import gfflow
from gfflow.cli.options import parse_value

IMAGE = np.zeros((8, 8), "float32")


@pytest.mark.parametrize(
    "command, words",
    [
        ("run in.npy primal_sketch -o x.tif", "Name the graph first"),
        ("run primal_sketch in.npy x.tif", "Put -o before an output"),
        ("run primal_sketch in.npy -o x.tif edges=e.tif", "Each output needs its own -o"),
        ("run primal_sketch in.npy -o enhanced= x.tif", "Write enhanced=PATH"),
        ("run primal_sketch in.npy -o x.tif --set kappa=1,cutoff=0", "Give each its own --set"),
        ("run gaussian in.npy -o x.tif", "That is an op"),
        ("graphs gaussian", "That is an op"),
        ("nodes primal_sketch", "That is a graph"),
        ("plan primal_sketch", "or --shape"),
        ("plan primal_sketch in.npy --dtype uint8", "Give one or the other"),
        ("plan primal_sketch --shape 8,8 --dtype ,", '--dtype: "," is unknown'),
    ],
)
def test_on_the_command_line(command, words, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("in.npy", IMAGE)
    code, out, error = cli(*command.split())
    assert (code, out, os.listdir()) == (2, "", ["in.npy"])
    assert words in error


@pytest.mark.parametrize(
    "arguments, words",
    [
        ({"kappa": 2}, 'Write params={"kappa": …}'),
        ({"no_cache": True}, "Write cache=None"),
        ({"params": "kappa=2"}, "params: needs a dict"),
        ({"outputs": {"edges": "x.tif"}}, "paths go in to="),
        ({"to": ["x.tif", "y.tif"]}, "to: needs a path, or a dict"),
        ({"record": True}, "record: needs a path, not True"),
    ],
)
def test_in_a_run(arguments, words):
    with pytest.raises(gfflow.InputError, match=re.escape(words)):
        gfflow.load("primal_sketch").run(IMAGE, **arguments)


def test_with_a_graph_s_text_or_a_placeholder():
    with pytest.raises(gfflow.GraphError, match=r"Use json\.loads"):
        gfflow.load(gfflow.load("primal_sketch").to_json())
    with pytest.raises(TypeError, match="Use an op: add"):
        2 * gfflow.input()


def test_numbers_are_read_as_people_type_them():
    values = parse_value(".5, 5.,+2,-.5e1,08,1.2.3,1_0")
    assert json.dumps(values) == '[0.5, 5.0, 2, -5.0, 8, "1.2.3", "1_0"]'


def test_a_reader_that_leaves_early_causes_no_complaint():
    reader, writer = os.pipe()
    os.close(reader)
    buffered = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    command = [sys.executable, "-m", "gfflow", "--version"]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, env=buffered)
    os.close(writer)
    assert done.stderr == b""
