"""C and Fortran programs, built against this installation and run with an empty environment."""

import shlex
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

import mprodx as mx
from mprodx._cli import main
from tests.host import on_linux

pytestmark = on_linux("its compilers; `.ci/platforms windows` builds such programs for Windows")
HERE = Path(__file__).parent
EXAMPLES = HERE.parents[1] / "examples"
STRICT = "-Wall", "-Wextra", "-Werror"


def needs(*programs):
    missing = [name for name in programs if not shutil.which(name)]
    return pytest.mark.skipif(bool(missing), reason=f"{' and '.join(missing)} not found")


def run(*command, **options):
    done = subprocess.run(
        [*map(str, command)], capture_output=True, text=True, timeout=300, **options
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def config(*flags):
    return shlex.split(run(sys.executable, "-m", "mprodx", "config", *flags))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@needs("cc")
def test_the_c_example():
    run("cc", EXAMPLES / "standalone/solve.c", *STRICT, *config("--cflags", "--libs"), "-lm")
    assert "Gauss-Seidel" in run("./a.out", env={})


@needs("gfortran")
@pytest.mark.parametrize(
    "source", [EXAMPLES / "standalone/heat.f90", HERE / "check_module.f90"], ids=["heat", "module"]
)
@pytest.mark.parametrize(
    "more", [[], ["-fdefault-integer-8", "-Wno-conversion"]], ids=["int32", "int64"]
)
def test_fortran(source, more):
    flags = "-std=f2008", "-Wall", "-Werror", "-ffpe-trap=invalid,zero,overflow", "-fcheck=bounds"
    run("gfortran", *flags, *more, *config("--fortran-source"), source, *config("--libs"))
    run("./a.out", env={})


@needs("cmake", "gfortran")
def test_cmake():
    run(
        "cmake",
        "-S",
        EXAMPLES / "standalone",
        "-B",
        ".",
        f"-Dmprodx_DIR={config('--cmake-dir')[0]}",
    )
    run("cmake", "--build", ".")
    assert "error" in run("./solve", env={}) and "error" in run("./heat", env={})


@needs("gcc")
def test_the_host_is_left_alone():
    run("gcc", HERE / "host.c", "-fopenmp", *config("--cflags", "--libs"), "-lm")
    assert run("./a.out", env={"LANG": "C.UTF-8", "PYTHONHOME": "/nowhere"}) == ""


@needs("cc")
def test_a_child_forked_during_a_call_gets_a_status():
    run("cc", HERE / "forking.c", "-pthread", *STRICT, *config("--cflags", "--libs"))
    assert "forked while another thread" in run("./a.out", env={})


@needs("readelf")
def test_the_library_has_no_search_path():
    assert "PATH)" not in run("readelf", "--dynamic", mx.get_library())


@pytest.mark.parametrize(("folder_name", "quote"), [("/opt/größe", ""), ("/opt/a b", "'")])
def test_flags_are_quoted_only_for_the_shell(monkeypatch, capsys, folder_name, quote):
    monkeypatch.setattr("mprodx._cli.config.get_include", lambda: folder_name)
    main(["config", "--cflags"])
    assert capsys.readouterr().out == f"{quote}-I{folder_name}{quote}\n"


@needs("cc")
def test_an_old_libstdcxx_gets_its_remedy(tmp_path):
    run("cc", EXAMPLES / "standalone/solve.c", *config("--cflags", "--libs"), "-lm")
    (alone := tmp_path / "mprodx/lib").mkdir(parents=True)
    shutil.copy(mx.get_library(), alone)
    complaint = "advice " * 300 + "Original error was: version `GLIBCXX_3.4.32' not found"
    (tmp_path / "mprodx/__init__.py").write_text(f"raise ImportError({complaint!r})")
    environment = {"LD_PRELOAD": str(alone / "libmprodx.so"), "MPRODX_PYTHON": sys.executable}
    done = subprocess.run(["./a.out"], capture_output=True, text=True, env=environment)
    assert "GLIBCXX_3.4.32" in done.stderr and "LD_LIBRARY_PATH" in done.stderr


@needs("cc")
def test_a_start_that_fails_says_why(tmp_path):
    run("cc", EXAMPLES / "standalone/solve.c", *config("--cflags", "--libs"), "-lm")
    alone = tmp_path / "mprodx/lib"
    alone.mkdir(parents=True)
    shutil.copy(mx.get_library(), alone)
    (tmp_path / "mprodx/__init__.py").write_text("raise ImportError('half installed')")
    for environment, words in [
        ({"MPRODX_PYTHON": "/no/python"}, "/no/python does not exist"),
        (
            {"LD_PRELOAD": str(alone / "libmprodx.so"), "MPRODX_PYTHON": sys.executable},
            "half installed",
        ),
    ]:
        done = subprocess.run(["./a.out"], capture_output=True, text=True, env=environment)
        assert done.returncode == 1 and words in done.stderr and done.stderr.count("\n") == 1


@needs("cc", "c++")
@pytest.mark.parametrize("names", [("mprodx", "libmprodx"), ("libmprodx", "mprodx")])
def test_both_headers_in_one_file(names):
    text = "".join(f"#include <{name}.h>\n" for name in names)
    Path("both.c").write_text(text + "int f(void) { return mprodx_import() + mprodx_start(); }\n")
    for compiler in "cc", "c++":
        run(
            compiler,
            "-c",
            "both.c",
            *STRICT,
            *config("--cflags"),
            "-I",
            sysconfig.get_path("include"),
        )
