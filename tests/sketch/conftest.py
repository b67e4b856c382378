import pytest

from dedup.sketch.kernels import available_paths, kernels, kernels_for


@pytest.fixture(scope="module", params=available_paths())
def path(request):
    """Each set of kernels that runs here, also made the one that `kernels()` gives."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("DEDUP_KERNELS", request.param)
        kernels.cache_clear()
        yield kernels()
    kernels.cache_clear()


@pytest.fixture(scope="module", params=available_paths()[:-1])
def native(request):
    """Each compiled set of kernels that runs here."""
    return kernels_for(request.param)
