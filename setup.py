"""Finds the packages, which pyproject.toml cannot do when the repository's root is the package."""

from setuptools import find_packages, setup

if __name__ == "__main__":
    setup(
        package_dir={"epitwin": "."},
        packages=["epitwin", *(f"epitwin.{name}" for name in find_packages())],
        script_name=__file__,  # which keeps this file out of the package
    )
