import pytest


@pytest.fixture
def save(tmp_path):
    """Put text or bytes in a file, exactly as given, and return its path."""

    def saved(content, name="a.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return saved
