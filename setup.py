"""The C kernels. If one cannot be built, the install goes on and NumPy does its work."""

import sys
import sysconfig
from glob import glob

from setuptools import Extension, setup

stable = not sysconfig.get_config_var("Py_GIL_DISABLED")  # One wheel then serves 3.11 and later.
kernels = [
    Extension(
        f"{folder.replace('/', '.')}.compiled",
        sorted(glob(f"{folder}/*.c")),
        depends=glob(f"{folder}/*.h"),
        define_macros=[("Py_LIMITED_API", "0x030B0000")] if stable else [],
        extra_compile_args=[] if sys.platform == "win32" else ["-O3"],
        libraries=[] if sys.platform == "win32" else ["m"],
        py_limited_api=stable,
        optional=True,
    )
    for folder in ("a4a_py/models/age/kernel", "a4a_py/solver/latent/kernel")
]
setup(ext_modules=kernels, options={"bdist_wheel": {"py_limited_api": stable and "cp311"}})
