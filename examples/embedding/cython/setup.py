"""Builds an exported stepper, and a module that cimports it. In this folder:

sdesmith export ../../models/duffing.toml --kind cython --out generated
python setup.py build_ext --inplace
python -c "import trajectory; print(trajectory.simulate([1.5, 0.0], dt=0.01, steps=100, seed=1))"
"""

from Cython.Build import cythonize
from setuptools import Extension, setup

# A cimport finds the .pxd when it is compiled, and imports the stepper's module when it is run.
extensions = [Extension("duffing", ["generated/duffing.pyx"]), Extension("trajectory", ["trajectory.pyx"])]
setup(name="trajectory", packages=[], ext_modules=cythonize(extensions, include_path=["generated"]))
