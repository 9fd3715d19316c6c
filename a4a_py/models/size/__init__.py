"""The size-structured model, with derivatives from JAX."""

from a4a_py.models.size.model import SizeModel as build
from a4a_py.models.size.settings import OPTIONS

__all__ = ["OPTIONS", "build"]
