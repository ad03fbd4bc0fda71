import warnings

import pytest

import mpdesign as mp


@pytest.fixture
def read(tmp_path):
    """Save text or bytes under a name, and read them as a table."""

    def save_and_read(content, name="survey.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return mp.read_table(path, **options)

    return save_and_read


@pytest.fixture
def quietly():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mp.MPDesignWarning)
        yield
