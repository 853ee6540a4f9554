"""Outside bytes."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.etsi.hostile import SAMPLES, check
from tests.its.pki import alter


@pytest.mark.parametrize("name", SAMPLES)
def test_every_truncation_and_a_changed_bit_anywhere_are_harmless(name):
    sample = SAMPLES[name]
    for position in range(len(sample)):
        check(sample[:position])
        check(alter(sample, position, 1 << position % 8))


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(
    st.sampled_from(list(SAMPLES)), st.integers(0, 900), st.integers(0, 9), st.binary(max_size=9)
)
def test_spliced_bytes_are_harmless(name, position, cut, inserted):
    check(SAMPLES[name][:position] + inserted + SAMPLES[name][position + cut :])
