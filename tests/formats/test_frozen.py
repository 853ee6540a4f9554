import pickle
from dataclasses import FrozenInstanceError

import pytest

from vpki.formats.base import Message, new_message


def test_what_is_made_quickly_is_like_any_other():
    quick, usual = new_message(b"ice", 1.5, None, psid=36), Message(b"ice", 1.5, None, psid=36)
    assert type(quick) is Message and hash(quick) == hash(usual)
    assert pickle.loads(pickle.dumps(quick)) == quick == usual
    with pytest.raises(FrozenInstanceError):
        quick.time = 2
