from ccasep.base.lazy import LazyArrays


def test_arrays_are_read_in_turn_and_as_often_as_they_are_wanted():
    arrays = LazyArrays(3, lambda index: 10 * index)
    assert [*arrays, *arrays] == [0, 10, 20, 0, 10, 20]
    assert list(LazyArrays()) == []
