from gfflow.run.storage import buffers

SIZE = buffers.LEAST_BYTES


def test_a_buffer_is_used_again_only_once_no_view_of_it_is_left():
    with buffers.reused():
        first = buffers.take(SIZE + 8)
        first[:] = 7
        view = first[8:].view("uint32").data
        del first
        second = buffers.take(SIZE)
        second[:] = 1
        assert view[0] == 0x07070707
        del view
        third = buffers.take(SIZE)
        assert third.base.size == SIZE + 8 and (third == 7).all()


def test_no_buffer_outlives_its_use_for_another_size_or_its_stage():
    with buffers.reused():
        buffers.take(2 * SIZE)
        buffers.take(SIZE)
        assert [kept.size for kept in buffers._kept] == [SIZE]
    buffers.take(SIZE)
    assert buffers._kept == []
