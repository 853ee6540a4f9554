"""Coverage-guided fuzzing of every IEEE 1609.2 parser. It needs `pip install atheris`.

python -m tests.its.fuzz CORPUS_DIRECTORY [MORE_SEED_DIRECTORIES] -max_total_time=600
"""

import sys
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["vpki"]):
    from tests.its.hostile import SAMPLES, check
    from vpki.its.crls import decode_crl_envelope


def fuzz(seeds, target):
    corpus = Path(sys.argv[1])
    corpus.mkdir(parents=True, exist_ok=True)
    for name, sample in seeds.items():
        (corpus / name).write_bytes(sample)
    atheris.Setup(sys.argv, target)
    atheris.Fuzz()


if __name__ == "__main__":
    fuzz(SAMPLES | {"crl contents": decode_crl_envelope(SAMPLES["crl"]).payload}, check)
