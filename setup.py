"""Build each kernel once per instruction set; `hedgerow.cyext` picks one at import.

HEDGEROW_BUILD=checked turns on bounds checks, and HEDGEROW_BUILD=sanitized adds ASan and UBSan.
"""

import os
import platform
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext

MODE = os.environ.get("HEDGEROW_BUILD", "release")
if MODE not in {"release", "checked", "sanitized"}:
    sys.exit(f"HEDGEROW_BUILD must be release, checked or sanitized, not {MODE!r}")

KERNELS = Path("cyext")
STAGE = Path("build", MODE)
GNU = sys.platform != "win32"
INSTRUCTION_SETS = {"baseline": []}
if GNU and platform.machine() in {"x86_64", "AMD64"} and "arm64" not in os.environ.get("ARCHFLAGS", ""):
    INSTRUCTION_SETS["avx2"] = ["-mavx2", "-mfma"]
    INSTRUCTION_SETS["avx512"] = ["-mavx2", "-mfma", "-mavx512f", "-mavx512dq", "-mavx512vl"]

# Neither flag changes a result; without them GCC will not vectorise sqrt or a select.
FLAGS = ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math"] if GNU else ["/O2"]
SANITIZERS = (
    ["-fsanitize=address,undefined", "-fno-sanitize-recover=undefined"] if MODE == "sanitized" else []
)
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": MODE != "release",
    "initializedcheck": MODE != "release",
    "wraparound": False,
    "cdivision": True,
    "cpow": True,
}


def write_if_changed(path, content):
    """Keep the time stamp of an unchanged file, so that it is not compiled again."""
    if not path.exists() or path.read_bytes() != content:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    return path


def translate():
    """Return each module's C file. Cython resolves a cimport by folder, so it works on a staged copy."""
    package = STAGE / "hedgerow" / "cyext"
    for marker in (package.parent, package):
        write_if_changed(marker / "__init__.py", b"")
    staged = [
        write_if_changed(package / source.name, source.read_bytes())
        for source in sorted(KERNELS.iterdir())
        if source.suffix in {".pyx", ".pxd", ".h"}
    ]
    modules = [Extension(f"hedgerow.cyext.{p.stem}", [str(p)]) for p in staged if p.suffix == ".pyx"]
    # One shared copy of the memoryview runtime, in place of one in every build of every kernel.
    modules.append(Extension("hedgerow.cyext._runtime", [str(package / "_runtime.c")]))
    translated = cythonize(
        modules,
        include_path=[str(STAGE)],
        compiler_directives=DIRECTIVES,
        shared_utility_qualified_name="hedgerow.cyext._runtime",
        quiet=True,
    )
    return {module.name.rpartition(".")[2]: Path(module.sources[0]) for module in translated}


def extension(name, source, flags):
    # GCC 12 crashes on sanitized two-lane vectors at -O1, which otherwise compiles fastest.
    debugging = ["-O1" if flags else "-O2", "-g"] if SANITIZERS else []
    return Extension(
        f"hedgerow.cyext.{name}",
        [source.as_posix()],
        include_dirs=[str(KERNELS)],
        depends=[header.as_posix() for header in KERNELS.glob("*.h")],
        extra_compile_args=[*FLAGS, *flags, *SANITIZERS, *debugging],
        extra_link_args=SANITIZERS,
    )


def extensions():
    for name, source in translate().items():
        if name in {"_cpu", "_runtime"}:
            built = f'"{" ".join(INSTRUCTION_SETS)}"'
            module = extension(name, source, [])
            module.define_macros.append(("HEDGEROW_BUILT", built))
            yield module
            continue
        code = source.read_bytes()
        if MODE != "release":
            # After a failed bounds check Cython returns 0, which C does not take for a vector.
            code = code.replace(b" __pyx_r = 0;", b" memset(&__pyx_r, 0, sizeof __pyx_r);")
        for level, flags in INSTRUCTION_SETS.items():
            # Object files are named after their sources, so each build needs its own copy.
            copy = write_if_changed(STAGE / level / source.name, code)
            yield extension(f"{level}.{name}", copy, flags)


class BuildKernels(build_ext):
    def finalize_options(self):
        super().finalize_options()
        self.parallel = self.parallel or os.cpu_count()

    def copy_extensions_to_source(self):
        for level in INSTRUCTION_SETS:
            (KERNELS / level).mkdir(exist_ok=True)
        super().copy_extensions_to_source()


setup(
    package_dir={"hedgerow": "src/hedgerow", "hedgerow.cyext": "cyext", "hedgerow.optim": "optim"},
    packages=[
        *find_packages("src"),
        "hedgerow.cyext",
        "hedgerow.optim",
        *(f"hedgerow.optim.{name}" for name in find_packages("optim")),
    ],
    package_data={"": ["py.typed", "*.pyi", "**/*.pxd", "*.h", "templates/*", "data/*"]},
    include_package_data=False,
    ext_modules=list(extensions()),
    cmdclass={"build_ext": BuildKernels},
    options={"build": {"build_base": str(STAGE)}},
)
