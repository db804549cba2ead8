import pytest


@pytest.fixture
def no_fallback(monkeypatch):
    """The split scheme alone, as where no worker has room for the whole matrix."""
    monkeypatch.setattr("codedinv.master.jobs.placement.choose_schemes", lambda *_: ("split",))
