"""Builds the Cython modules, libmprodx, and the kernels for each instruction set and precision."""

import copy
import itertools
import json
import os
import re
import shlex
import shutil
import sys
import sysconfig
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError, LinkError

# For a cross build, the folder of a Python for Windows, of the same version as this one.
WINDOWS_PYTHON = os.environ.get("MPRODX_WINDOWS_PYTHON")
IS_FOR_WINDOWS = sys.platform == "win32" or bool(WINDOWS_PYTHON)
GET_MINGW = (
    "Install a current MinGW-w64, for example by `winget install "
    "BrechtSanders.WinLibs.POSIX.UCRT`, and open a new terminal."
)
HOMEBREW_OPENMP = ["/opt/homebrew/opt/libomp", "/usr/local/opt/libomp"]  # on no search path
PORTABLE = {"portable": (128, [])}
X86 = {"avx2": (256, ["-mavx2", "-mfma"]), "avx512": (512, ["-mavx512f", "-mfma"])}
# Python's own flags may include -fwrapv, which blocks loop optimisations.
FLAGS = ["-O2", "-g0", "-fno-wrapv", "-fno-math-errno", "-Wno-unused-function"]
if IS_FOR_WINDOWS:  # where GCC does not align the stack for AVX
    FLAGS += ["-DMS_WIN64=", "-DNDEBUG", "-w", "-Wa,-muse-unaligned-vector-move"]
INCLUDES = ["csrc", "mprodx/include"]
DISPATCH_MODULE = "mprodx._kernels.core.runtime"
OPENMP_MODULE = "mprodx._kernels.core.team"
SHARED_MODULE = "mprodx._cython_runtime"  # memoryviews and the like, compiled once for all
LIBRARY = "mprodx.lib.libmprodx"
HEADERS = [
    str(path) for path in (*Path("mprodx/include").glob("*.h"), *Path("csrc/library").glob("*.h"))
]
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "cdivision": True,
    "initializedcheck": False,
    "auto_pickle": False,
}

X86_PROBE = """
#ifndef __x86_64__
#error
#endif
int main(void) { return __builtin_cpu_supports("avx512f"); }
"""
MINGW_PROBE = """
#if !defined(_WIN64) || (__GNUC__ < 9 && !defined(__clang__))
#error
#endif
int main(void) { return 0; }
"""
OPENMP_PROBE = """
#include <omp.h>
int main(void) { return _OPENMP + omp_get_max_threads(); }
"""


def say(news: str) -> None:
    sys.stderr.write(f"mprodx: {news}\n")


class BuildKernels(build_ext):
    def get_ext_filename(self, fullname: str) -> str:
        if fullname in (LIBRARY, LIBRARY.rpartition(".")[2]):
            return os.path.join(*fullname.split(".")) + (".dll" if IS_FOR_WINDOWS else ".so")
        return super().get_ext_filename(fullname)

    def get_export_symbols(self, extension: Extension) -> list[str] | None:
        return None if extension.name == LIBRARY else super().get_export_symbols(extension)

    def run(self) -> None:
        self.is_in_checkout = self.inplace or self.editable_mode  # run() hides the first
        if self.is_in_checkout:  # pip would build in a new folder each time
            self.build_lib = self.build_temp = f"build/{sysconfig.get_config_var('SOABI')}"
        self.compiler = "mingw32" if IS_FOR_WINDOWS else self.compiler
        super().run()

    def aim_at_windows(self) -> None:
        """Each module carries GCC's run-time libraries, and so needs no DLL but Python's."""
        for extension in self.extensions:
            extension.extra_link_args = [*extension.extra_link_args, "-static"]
            if "-fopenmp" in extension.extra_link_args:  # csrc/system.h says why
                extension.extra_link_args.append("-Wl,--wrap=__mingwthr_key_dtor")
            if extension.name == LIBRARY:
                folder = Path("" if self.is_in_checkout else self.build_lib, "mprodx", "lib")
                extension.extra_link_args += ["-Xlinker", f"--out-implib={folder}/mprodx.lib"]
        if WINDOWS_PYTHON:
            self.compiler.set_include_dirs([f"{WINDOWS_PYTHON}/include"])
            self.compiler.set_library_dirs([f"{WINDOWS_PYTHON}/libs"])
            self.compiler.set_libraries([f"python{sysconfig.get_config_var('py_version_nodot')}"])

    def builds(self, source: str, compile_flags: list[str], link_flags: list[str]) -> bool:
        # setuptools gives LDFLAGS to extensions, but not to a program.
        link_flags = shlex.split(os.environ.get("LDFLAGS", "")) + link_flags
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "probe.c")
            path.write_text(source)
            try:
                objects = self.compiler.compile([str(path)], folder, extra_postargs=compile_flags)
                self.compiler.link_executable(objects, "probe", folder, extra_postargs=link_flags)
            except (CompileError, LinkError):
                return False
        return True

    def openmp_flags(self) -> tuple[list[str], list[str]]:
        choices = [(["-fopenmp"], ["-fopenmp"])]
        if sys.platform == "darwin":  # Apple's clang knows the pragmas, but has no library
            choices += [
                (["-Xpreprocessor", "-fopenmp", f"-I{home}/include"], [f"-L{home}/lib", "-lomp"])
                for home in HOMEBREW_OPENMP
            ]
        for flags in choices:
            if os.environ.get("MPRODX_OPENMP") != "0" and self.builds(OPENMP_PROBE, *flags):
                return flags
        self.warn("building without OpenMP: mprodx will use one thread")
        return [], []

    def compile_kernels(self, instruction_sets: dict[str, tuple[int, list[str]]]) -> list[str]:
        newest_source = max(path.stat().st_mtime for path in Path("csrc").glob("*.[ch]"))

        def compile_one(name: str, real_bits: int) -> str:
            vector_bits, flags = instruction_sets[name]
            folder = os.path.join(self.build_temp, f"{name}_{real_bits}")
            (target,) = self.compiler.object_filenames(["csrc/kernels.c"], output_dir=folder)
            if self.force or not os.path.exists(target) or os.path.getmtime(target) < newest_source:
                say(f"compiling the {name} kernels for {real_bits}-bit numbers")
                macros = [
                    ("MX_VECTOR_BITS", str(vector_bits)),
                    ("MX_REAL_BITS", str(real_bits)),
                    ("MX_TABLES", f"mx_{name}_{real_bits}"),
                ]
                self.compiler.compile(
                    ["csrc/kernels.c"], folder, macros, extra_postargs=FLAGS + flags
                )
            return target

        with ThreadPoolExecutor(os.cpu_count()) as pool:
            jobs = [
                pool.submit(compile_one, name, bits)
                for name in instruction_sets
                for bits in (32, 64)
            ]
            return [job.result() for job in jobs]

    def translate(self) -> None:
        say("translating the Cython modules that have changed")
        translated = cythonize(
            self.extensions,
            nthreads=os.cpu_count(),
            quiet=True,
            build_dir="build/cython",
            compiler_directives=DIRECTIVES,
            shared_utility_qualified_name=SHARED_MODULE,
        )
        sources = {extension.name: extension.sources for extension in translated}
        for extension in self.extensions:
            extension.sources = sources[extension.name]

    def build_extension(self, extension: Extension) -> None:
        target = Path(self.get_ext_fullpath(extension.name))
        newest = max(map(os.path.getmtime, extension.sources + extension.depends))
        count = f"{next(self.numbers)} of {len(self.extensions)}"
        if not target.exists() or target.stat().st_mtime < newest:
            say(f"compiling {extension.name} ({count})")
        builder = self.without_search_paths() if extension.name == LIBRARY else self
        build_ext.build_extension(builder, extension)

    def without_search_paths(self) -> "BuildKernels":
        """The building Python's would lead libmprodx to that one's libpython."""
        builder = copy.copy(self)
        builder.compiler = linker = copy.copy(self.compiler)
        linker.runtime_library_dirs = []
        flags = re.sub(
            r"-Wl,-(-?rpath|R)([,=]| -Wl,)?(?!-link)\S+", "", shlex.join(linker.linker_so)
        )
        linker.linker_so = shlex.split(flags)
        return builder

    def build_extensions(self) -> None:
        if IS_FOR_WINDOWS and not self.builds(MINGW_PROBE, FLAGS, []):
            sys.exit(f"mprodx: error: gcc is too old, or is not for 64-bit Windows. {GET_MINGW}")
        self.translate()
        compile_flags, link_flags = self.openmp_flags()
        is_x86 = self.builds(X86_PROBE, [], [])
        for extension in self.extensions:
            extension.extra_compile_args = [*FLAGS, "-ftree-vectorize"]
            extension.depends = ["csrc/kernels.h", "csrc/scratch.h", "csrc/system.h", *HEADERS]
            if extension.name == LIBRARY:
                extension.extra_compile_args.append("-fvisibility=hidden")
                # What an earlier build left may belong to another interpreter.
                Path(self.get_ext_fullpath(LIBRARY)).unlink(missing_ok=True)
                if self.is_in_checkout:
                    extension.define_macros.append(
                        ("MX_BUILT_BY", json.dumps(sys.executable, ensure_ascii=False))
                    )
            if extension.name == OPENMP_MODULE:
                extension.extra_compile_args += compile_flags
                extension.extra_link_args = link_flags
            if extension.name == DISPATCH_MODULE:
                extension.depends = [str(path) for path in Path("csrc").glob("*.[ch]")]
                extension.sources.append("csrc/dispatch.c")
                extension.define_macros = [("MX_X86_KERNELS", "1")] if is_x86 else []
                extension.extra_objects = self.compile_kernels(PORTABLE | (X86 if is_x86 else {}))
        if IS_FOR_WINDOWS:
            self.aim_at_windows()
        self.parallel, self.numbers = os.cpu_count(), itertools.count(1)
        super().build_extensions()


extensions = [
    Extension(".".join(path.with_suffix("").parts), [str(path)], include_dirs=INCLUDES)
    for path in sorted(Path("mprodx").rglob("*.pyx"))
]
# Not a Python module: it loads the interpreter, so it can never be unloaded.
library = Extension(
    LIBRARY,
    ["csrc/library/calls.c", "csrc/library/interpreter.c"],
    include_dirs=INCLUDES,
    define_macros=[("MX_ABI_FLAGS", json.dumps(getattr(sys, "abiflags", "")))],
)
extensions.append(Extension(SHARED_MODULE, []))
if IS_FOR_WINDOWS:
    extensions.append(library)
elif sys.platform == "linux":
    library.libraries = ["dl", "m", "pthread"]
    library.extra_link_args = ["-Wl,-soname,libmprodx.so", "-Wl,-z,nodelete"]
    extensions.append(library)
if __name__ == "__main__":  # Cython's workers may import this file
    if IS_FOR_WINDOWS and not ("CC" in os.environ or shutil.which("gcc")):
        sys.exit(f"mprodx: error: no gcc is on the PATH, and MSVC cannot build it. {GET_MINGW}")
    setup(ext_modules=extensions, cmdclass={"build_ext": BuildKernels})
