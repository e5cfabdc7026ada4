import pytest

import random_graphs


@pytest.mark.parametrize("seed", [0, 1, 2, 7, 8, 13])
def test_chunks_fusion_laziness_and_a_damaged_cache_change_nothing(tmp_path, seed):
    random_graphs.check(seed, tmp_path)
