import gc
import tracemalloc

from tests.its.foreign import Holder
from tests.its.pki import FORMAT, alter, refused
from vpki.errors import Code
from vpki.formats import ieee1609dot2


def test_a_long_certificate_that_is_refused_leaves_nothing_in_memory():
    bulky = Holder(appPermissions=[{"psid": 36}] * 1300).encoded
    tracemalloc.start()
    try:
        for bits in range(1, 6):
            with refused(Code.MALFORMED, "no IK"):
                FORMAT.read(alter(bulky, -1, bits))
        gc.collect()
        kept, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert kept < 50_000


def test_an_ordinary_pseudonym_is_parsed_once(pki):
    encoded = pki.pseudonym()[0].encoded
    assert ieee1609dot2._decode(encoded) is ieee1609dot2._decode(encoded)
