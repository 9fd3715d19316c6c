import pytest

from a4a_py.models.age import kernel


@pytest.fixture(scope="session")
def compiled():
    """The C module. `.ci/run` fails if it is not built."""
    module = kernel.load_compiled()
    if module is None:
        pytest.skip("the C kernel is not built: install again with a C compiler")
    return module


@pytest.fixture(params=["compiled", "portable"])
def either_kernel(request, monkeypatch):
    chosen = kernel.portable if request.param == "portable" else request.getfixturevalue("compiled")
    monkeypatch.setattr(kernel, "sweeps", chosen)
