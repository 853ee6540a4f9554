import pytest

from pca.proofs import check_proofs
from vpki.errors import Code, Refusal
from vpki.hashes import proof_input
from vpki.keys import SoftwareKey, encode_key
from vpki.protocol.messages import ProvenKey

IK = bytes(32)


def proven(ik=IK):
    key = SoftwareKey.generate()
    encoded = encode_key(key.public_key)
    return ProvenKey(encoded, key.sign(proof_input(ik, encoded)))


def test_two_threads_pass_over_no_proof_and_name_the_first_bad_one():
    keys, bad = [proven() for _ in range(40)], proven(b"x" * 32)
    check_proofs(IK, keys)
    for position in range(len(keys)):
        for count in (1, 3):
            with pytest.raises(Refusal, match=rf"keys\[{position}\]") as raised:
                check_proofs(IK, keys[:position] + [bad] * count + keys[position + 1 :])
            assert raised.value.code == Code.BAD_PROOF
