import pytest

from gfflow.node import registry
from gfflow_nodes.learning.strokes import stroke_features


@pytest.fixture(autouse=True)
def offer_stroke_features(monkeypatch):
    """Only training runs this op. Here graphs and `gfflow.ops` can name it too."""
    monkeypatch.setitem(registry.ops(), "stroke_features", stroke_features)
