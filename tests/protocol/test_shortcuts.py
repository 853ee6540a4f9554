"""Each quick path gives what the library's own does."""

import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from jwt import DecodeError, PyJWS
from jwt.utils import base64url_encode

from authority.storage import compiled_sql
from ltca.models import Ticket
from pca.models import Batch
from vehicles.models import Ltc, Vehicle
from vpki.keys import jws

SEGMENTS = st.binary(max_size=40).map(base64url_encode)


@given(SEGMENTS, st.sampled_from([b"", b"=", b"==", b"===", b"+", b"/", b"!!!!", b"\n", b"B"]))
@example(b"QR", b"")  # bits beyond the last byte
def test_a_segment_of_a_jws_is_read_as_the_library_reads_it(segment, extra):
    def outcome(reader, text):
        try:
            return reader._decode_base64url_segment(text, "payload")
        except DecodeError as error:
            return str(error)

    for text in (segment + extra, extra + segment):
        assert outcome(jws._JWS, text) == outcome(PyJWS, text)


def fields(row):
    return {**vars(row), "_state": (row._state.adding, row._state.db)}


def test_rows_are_those_of_the_orm(world):
    world.vehicle().pseudonyms("pca-north")
    for model in (Vehicle, Ltc, Ticket, Batch):
        assert fields(compiled_sql.new(model, id=7)) == fields(model(id=7))
        stored = model.objects.get()
        assert fields(compiled_sql.get(model, stored.pk)) == fields(stored)
    with pytest.raises(TypeError, match="no column"):
        compiled_sql.new(Ticket, vehicle=None)
