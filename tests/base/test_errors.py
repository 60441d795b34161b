import pytest

from ccasep.base.errors import InputError, naming


def test_keys_are_put_in_front_of_an_input_error_and_of_no_other():
    with pytest.raises(InputError, match=r"^outer: inner: fault$"), naming("outer"), naming("inner"):
        raise InputError("fault")
    with pytest.raises(ValueError, match=r"^fault$"), naming("outer"):
        raise ValueError("fault")
