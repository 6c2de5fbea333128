import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import settings

import lacunar as lc
from warning_entries import has_an_entry

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def every_warning_is_in_the_manual(monkeypatch):
    raised = []

    def warn(message, category, stacklevel):
        raised.append(message)
        warnings.warn(message, category, stacklevel=stacklevel + 1)

    monkeypatch.setattr(lc.errors, "warnings", SimpleNamespace(warn=warn))
    yield
    assert [message for message in raised if not has_an_entry(message)] == [], "Add it to docs/warnings.md"


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture
def colon():
    return lc.datasets.load("colon")


@pytest.fixture
def lung():
    return lc.datasets.load("lung")


@pytest.fixture
def air():
    return lc.datasets.load("airquality")


@pytest.fixture
def btheb():
    return lc.datasets.load("btheb")


@pytest.fixture
def bdendo():
    return lc.datasets.load("bdendo")


def pytest_make_parametrize_id(val, argname):
    """Bytes can hold a time stamp, and parallel workers must all collect the same names."""
    return argname if isinstance(val, bytes) else None
