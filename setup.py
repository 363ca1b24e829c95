"""Lets pip drive the CMake build of ``otrare._core``."""

import os
import shlex
import subprocess
import sys
from importlib.metadata import files
from pathlib import Path

import pybind11
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext


def eigen_directory() -> Path:
    config = next(path for path in files("cmeel-eigen") or [] if path.name == "Eigen3Config.cmake")
    return Path(config.locate()).parent


class CMakeBuild(build_ext):
    def build_extension(self, ext: Extension) -> None:
        options = {
            "CMAKE_BUILD_TYPE": "Release",
            "CMAKE_LIBRARY_OUTPUT_DIRECTORY": Path(self.get_ext_fullpath(ext.name)).resolve().parent,
            "OTRARE_PYTHON": "ON",
            "OTRARE_TESTS": "OFF",
            "Python_EXECUTABLE": sys.executable,
            "pybind11_DIR": pybind11.get_cmake_dir(),
            "Eigen3_DIR": eigen_directory(),
        }
        # The cache of an earlier build points into a build environment that pip has deleted.
        Path(self.build_temp, "CMakeCache.txt").unlink(missing_ok=True)
        definitions = [f"-D{name}={value}" for name, value in options.items()]
        definitions += shlex.split(os.environ.get("CMAKE_ARGS", ""))
        subprocess.run(
            ["cmake", "-S", Path(__file__).parent, "-B", self.build_temp, "-GNinja", *definitions], check=True
        )
        subprocess.run(["cmake", "--build", self.build_temp, "-j", str(min(os.cpu_count() or 1, 8))], check=True)


setup(ext_modules=[Extension("otrare._core", [])], cmdclass={"build_ext": CMakeBuild})
