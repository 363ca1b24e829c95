"""Lets pip drive the CMake build of ``otrare._core``."""

import os
import shlex
import subprocess
import sys
from importlib.metadata import PackageNotFoundError, files
from pathlib import Path

import pybind11
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext


def eigen_option() -> dict[str, Path]:
    """Without the package that pip installs, as under conda, CMake looks for Eigen by itself."""
    try:
        paths = files("cmeel-eigen") or []
    except PackageNotFoundError:
        return {}
    config = next(path for path in paths if path.name == "Eigen3Config.cmake")
    return {"Eigen3_DIR": Path(config.locate()).parent}


class CMakeBuild(build_ext):
    def build_extension(self, ext: Extension) -> None:
        options = {
            "CMAKE_BUILD_TYPE": "Release",
            "CMAKE_LIBRARY_OUTPUT_DIRECTORY_RELEASE": Path(self.get_ext_fullpath(ext.name)).resolve().parent,
            "OTRARE_PYTHON": "ON",
            "OTRARE_TESTS": "OFF",
            "Python_EXECUTABLE": sys.executable,
            "pybind11_DIR": pybind11.get_cmake_dir(),
            **eigen_option(),
        }
        # The cache of an earlier build points into a build environment that pip has deleted.
        Path(self.build_temp, "CMakeCache.txt").unlink(missing_ok=True)
        # CMake takes forward slashes on any system, and shlex would eat a backslash.
        definitions = [f"-D{name}={value}".replace(os.sep, "/") for name, value in options.items()]
        definitions += shlex.split(os.environ.get("CMAKE_ARGS", "").replace(os.sep, "/"))
        if sys.platform != "win32":  # there CMake's own choice finds Visual Studio, which Ninja does not
            os.environ.setdefault("CMAKE_GENERATOR", "Ninja")
        jobs = str(min(os.cpu_count() or 1, 8))
        subprocess.run(["cmake", "-S", Path(__file__).parent, "-B", self.build_temp, *definitions], check=True)
        subprocess.run(["cmake", "--build", self.build_temp, "--config", "Release", "-j", jobs], check=True)


setup(ext_modules=[Extension("otrare._core", [])], cmdclass={"build_ext": CMakeBuild})
