"""Builds the compiled core. Everything else is in pyproject.toml."""

from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

CORE = Path("mixreg/_core")


def core_files(pattern: str) -> list[str]:
    return sorted(path.as_posix() for path in CORE.glob(pattern))


class OptimisedBuild(build_ext):
    """Asks for -O3, which the sweep needs to unroll its fixed-size loops."""

    def build_extensions(self) -> None:
        if self.compiler.compiler_type != "msvc":
            for extension in self.extensions:
                extension.extra_compile_args += [
                    "-O3",
                    "-g1",
                    "-ffp-contract=fast",
                    "-fno-math-errno",
                ]
        super().build_extensions()


kernels = Extension(
    "mixreg._core.kernels",
    sources=[*core_files("kernels.pyx"), *core_files("sweep_*.c")],
    depends=core_files("**/*.h"),
    include_dirs=[CORE.as_posix()],
)

setup(ext_modules=cythonize([kernels], build_dir="build"), cmdclass={"build_ext": OptimisedBuild})
