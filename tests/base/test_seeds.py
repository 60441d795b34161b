from ccasep.base.seeds import stream


def test_a_stream_repeats_whether_its_labels_are_numbers_or_text():
    assert stream(1, "noise", 12).random() == stream(1, "noise", "12").random()


def test_every_seed_and_label_and_their_order_make_a_new_stream():
    purposes = [(1,), (2,), (1, "a"), (2, "a"), (1, "a", "b"), (1, "b", "a"), (1, "ab"), (1, "a", 0), (1, "a", 1)]
    draws = {stream(*purpose).random() for purpose in purposes}
    assert len(draws) == len(purposes)
