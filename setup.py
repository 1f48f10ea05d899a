"""Map generator/, templates/ and robots/ into the one import package `kinegen`."""

from pathlib import Path

from setuptools import find_packages, setup

template_packages = [f"kinegen.templates.{path.name}" for path in Path("templates").iterdir() if path.is_dir()]
data_packages = ["kinegen.robots", "kinegen.templates", *template_packages]

setup(
    packages=find_packages("generator") + data_packages,
    package_dir={
        "kinegen": "generator/kinegen",
        "kinegen.templates": "templates",
        "kinegen.robots": "robots",
    },
    package_data={"kinegen": ["py.typed"], **{package: ["*"] for package in data_packages}},
    # build/ belongs to `kinegen generate`.
    options={"build": {"build_base": "build/.setuptools"}},
)
