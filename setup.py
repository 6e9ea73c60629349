"""Puts meshes/ into the wheel as cpbfem/meshes, which pyproject.toml cannot say beside a search."""

from setuptools import find_packages, setup

setup(
    packages=[*find_packages(include=["cpbfem*"]), "cpbfem.meshes"],
    package_dir={"cpbfem.meshes": "meshes"},
)
