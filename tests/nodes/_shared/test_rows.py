import numpy as np
import pytest

from gfflow_nodes._shared.kernels.rows import rows_in_place

WHOLE = np.arange(3 * 5 * 6 * 7, dtype="float32").reshape(3, 5, 6, 7)
UNALIGNED = np.frombuffer(b"\0" + WHOLE.tobytes(), "float32", offset=1).reshape(WHOLE.shape)


@pytest.mark.parametrize(
    ("block", "is_shared"),
    [
        (WHOLE, True),
        (WHOLE[:, 1:4, ::2, 2:5], True),
        (WHOLE[2, 4, 5, 1:], True),
        (WHOLE.swapaxes(0, 2), True),
        (np.broadcast_to(WHOLE[0, 0], (2, 6, 7)), True),
        (WHOLE[:, ::-1], False),
        (WHOLE[..., ::2], False),
        (WHOLE.T, False),
        (UNALIGNED[:, 1:], False),
    ],
)
def test_rows_are_found_in_place_and_copied_only_if_they_must_be(block, is_shared):
    flat, starts = rows_in_place(block)
    rows = flat[starts[:, None] + np.arange(block.shape[-1])]
    np.testing.assert_array_equal(rows.reshape(block.shape), block)
    assert np.shares_memory(flat, block) == is_shared
