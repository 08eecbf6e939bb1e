"""Builds both examples against the installed mprodx: python setup.py build_ext --inplace."""

from Cython.Build import cythonize
from setuptools import Extension, setup

import mprodx

include = [mprodx.get_include()]
setup(
    name="mprodx-examples",
    ext_modules=[
        Extension("c_example", ["c_example.c"], include_dirs=include),
        *cythonize(Extension("cython_example", ["cython_example.pyx"], include_dirs=include)),
    ],
)
