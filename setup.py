"""Declares the optional C extensions. Everything else is in pyproject.toml."""

from setuptools import Extension, setup

KERNELS = "dedup/sketch/kernels"

setup(
    ext_modules=[
        Extension(
            "dedup.sketch.kernels._compiled",
            sources=[f"{KERNELS}/binding.c"],
            depends=[f"{KERNELS}/{header}.h" for header in ("loops", "scalar", "targets")],
            extra_compile_args=["-O3"],
            py_limited_api=True,
            optional=True,  # without a compiler the NumPy kernels run instead
        ),
        Extension(
            "dedup.sources.formats._flat_json",
            sources=["dedup/sources/formats/_flat_json.c"],
            extra_compile_args=["-O3"],
            py_limited_api=True,
            optional=True,  # without it msgspec reads every line
        ),
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
