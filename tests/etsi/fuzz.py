"""Coverage-guided fuzzing of every ETSI TS 102 941 parser. It needs `pip install atheris`.

python -m tests.etsi.fuzz CORPUS_DIRECTORY [MORE_SEED_DIRECTORIES] -max_total_time=600
"""

import atheris

from tests.its.fuzz import fuzz

with atheris.instrument_imports(include=["vpki"]):
    from tests.etsi.hostile import SAMPLES, check

if __name__ == "__main__":
    fuzz(SAMPLES, check)
