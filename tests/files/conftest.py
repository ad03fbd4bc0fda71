import warnings
from contextlib import contextmanager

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


@pytest.fixture
def noticed():
    """Expect a block to give the notices of these kinds, and no others."""

    @contextmanager
    def expect(*kinds):
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always", mp.MPDesignWarning)
            yield said
        assert [notice.message.kind for notice in said] == list(kinds)

    return expect
