"""Coverage-guided fuzzing of message decoding. It needs `pip install atheris`.

From the tests folder: python -m protocol.wire.fuzz_codec -max_total_time=300
"""

import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["codedinv"]):
    from support.headers import HEADERS, check_decoding

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as corpus:
        for number, header in enumerate(HEADERS):
            Path(corpus, str(number)).write_bytes(header)
        atheris.Setup([*sys.argv, corpus], check_decoding)
        atheris.Fuzz()
