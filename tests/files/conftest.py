import pytest

from support.published_tables import save_grid


@pytest.fixture(params=["comma", "semicolon", "tab", "sheet"])
def publish(request, tmp_path):
    """Save rows of cells, as each kind of text and as a sheet."""
    return lambda grid: save_grid(tmp_path, grid, request.param)


@pytest.fixture
def save(tmp_path):
    """Put text or bytes in a file, exactly as given, and return its path."""

    def saved(content, name="a.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return saved
