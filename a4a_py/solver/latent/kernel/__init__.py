"""The latent solver's inner loops: compiled if the install could build them, else in NumPy."""

from a4a_py.compiled import chosen_kernel
from a4a_py.solver.latent.kernel import portable

INTERFACE = 1  # Raise it, here and in module.c, with any change that an old build would miss.
loops = chosen_kernel(portable, INTERFACE)
