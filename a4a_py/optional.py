"""JAX and the sampler, which some platforms have no build of: see the markers in pyproject.toml."""

from importlib import import_module

from a4a_py.errors import OptionError

_WITHOUT_JAX = (
    "Fits by size and MSY-led fits need JAX 0.8 or later, which is not installed. Fits by age do "
    'not. Run: pip install "jax>=0.8". JAX has no build for an Intel Mac, where a Linux container '
    "will do, nor for Windows on ARM, where WSL will. On Apple silicon, use an arm64 Python."
)
_WITHOUT_SAMPLER = (
    "sample() needs nutpie and ArviZ, which are not both installed. Run: pip install nutpie arviz. "
    "nutpie has no build for Windows on ARM, where WSL will do. Without it, fit.simulate() draws "
    "from the normal approximation, and its draws go wherever a sample's do."
)


def require_jax() -> None:
    """Raise an OptionError that says how to go on, unless JAX can be used."""
    try:
        # The last JAX for Intel Macs imports, but is too old to have this.
        import_module("jax").enable_x64  # noqa: B018
    except (ImportError, AttributeError) as error:
        raise OptionError(_WITHOUT_JAX) from error


def require_sampler(package: str) -> None:
    """Likewise for "nutpie" or "arviz"."""
    try:
        import_module(package)
    except ImportError as error:
        raise OptionError(_WITHOUT_SAMPLER) from error
