import sys
from contextlib import ExitStack

import pytest

from codedinv.client import operands
from codedinv.files import sizes
from codedinv.protocol.wire import tiles

from support import stand_ins
from support.routes import ROUTES


@pytest.fixture
def files():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def opened(files):
    return lambda route, path: ROUTES[route](files, path)


@pytest.fixture
def in_panels(monkeypatch):
    """Two entries are then a tile, and more than two are a large matrix."""
    for module, name in ((operands, "TILE_BYTES"), (tiles, "TILE_BYTES"), (sizes, "LARGE_BYTES")):
        monkeypatch.setattr(module, name, 16)


@pytest.fixture(params=["whole", "in panels"])
def either_size(request):
    if request.param == "in panels":
        request.getfixturevalue("in_panels")


def _library(name):
    @pytest.fixture(name=name, params=["real", "stand-in"])
    def fixture(request, monkeypatch):
        if request.param == "stand-in":
            monkeypatch.setitem(sys.modules, name, stand_ins.MODULES[name])
            return stand_ins.MODULES[name]
        return pytest.importorskip(name)

    return fixture


sparse, tables = _library("sparse"), _library("tables")
