from itertools import product

from cryptography.hazmat.primitives.asymmetric.utils import encode_dss_signature

from vpki.encoding import der


def test_a_signature_is_written_as_the_library_writes_it():
    edges = [b"", b"\0", b"\0\0\x7f", b"\0\x80", b"\x01", b"\x7f", b"\x80", b"\xff"]
    numbers = [start.ljust(32, fill) for start in edges for fill in (b"\0", b"\xff")]
    numbers += [bytes(31) + last for last in (b"\x01", b"\x7f", b"\x80")]
    for r, s in product(numbers, repeat=2):
        assert der.signature(r, s) == encode_dss_signature(int.from_bytes(r), int.from_bytes(s))
