"""Public matrices, which live beside the checkout and never in it."""

from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[3] / "shared"


def public_file(name):
    path = SHARED / name
    if not path.exists():
        pytest.skip(f"public data file {name} is absent")
    return path
