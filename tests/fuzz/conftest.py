import pytest
from hypothesis.internal.conjecture import providers


@pytest.fixture(autouse=True)
def same_inputs_in_every_run(monkeypatch):
    """Hypothesis would also draw from the literals of whichever modules earlier tests happened to import."""
    if hasattr(providers, "_get_local_constants"):
        monkeypatch.setattr(providers, "_get_local_constants", providers.Constants)
        providers.CONSTANTS_CACHE.cache.clear()
