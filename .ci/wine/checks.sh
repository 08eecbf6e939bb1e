# The checks of .ci/platforms that run under Wine.

# Wine cannot give Python a plain file, or nothing, as its standard streams.
in_wine() { true | LC_ALL=C.UTF-8 wine "$@" 2>&1 | cat; }
windows_home="$work/Python für Windows"
windows_python() { in_wine "$windows_home/python.exe" "$@"; }

# Starts Wine, once, with a Python that has the test packages, and a gcc.exe that is not on the PATH.
start_windows() {
    if [ -d wine ]; then return; fi
    # These are the DLLs that come with conda-forge's Python, where Wine's own lack something.
    export WINEDLLOVERRIDES="ucrtbase,msvcp140,msvcp140_1,msvcp140_2,vcruntime140,vcruntime140_1=n,b;mscoree,mshtml="
    export WINEPREFIX=$work/wine WINEDEBUG=-all
    trap 'wineserver --kill || true; rm -rf "$work"' EXIT
    mkdir "$WINEPREFIX" relay
    wineserver --persistent
    LC_ALL=C.UTF-8 wine winecfg -v win10 > /dev/null 2>&1  # Wine's services start here, and would hold a pipe open

    from_conda "${windows_home##*/}" --platform win-64 "python=$version"
    cp "$windows_home/ucrtbase.dll" "$WINEPREFIX/drive_c/windows/system32"  # as on Windows, where C programs find it
    # pip reads markers as on Linux. So what only Windows needs is named, colorama and tzdata, and
    # so is what PyTorch needs besides CUDA.
    local packages=$windows_home/Lib/site-packages
    install_for "$packages" --platform win_amd64 pip numpy scipy threadpoolctl tqdm "${test_tools[@]}" \
        colorama tzdata pillow imagecodecs tifffile h5py matplotlib "dask[array,distributed]" Cython setuptools \
        mpmath mprod-package pandas pyamg scikit-fem scikit-image xarray zarr numba jax filelock sympy networkx
    install_for "$packages" --platform win_amd64 --no-deps --no-compile torch==2.13.0 2> /dev/null
    # Dask's scheduler waits for the clock to repeat a reading, as that of Windows does. Wine's never does.
    echo "import time; time.time = lambda exact=time.time: exact() * 1024 // 1 / 1024" > "$packages/coarse_clock.pth"

    from_conda new-gcc gcc_impl_win-64=15
    export RELAYED_GCC=$work/new-gcc/bin/x86_64-w64-mingw32-gcc
    "$RELAYED_GCC" -municode -Wall -Werror -DRELAY="\"$root/.ci/wine/relay\"" "$root/.ci/wine/gcc.c" -o relay/gcc.exe
}

install_on_windows() { # PIP_ARGUMENT...
    windows_python -m pip uninstall --yes mprodx > /dev/null
    windows_python -m pip install --no-warn-script-location "$@"
    if find "$windows_home/Lib/site-packages/mprodx" \( -name "*.pyd" -o -name "*.dll" \) -exec x86_64-w64-mingw32-objdump -p {} + \
        | grep "DLL Name" | grep -viE " (python3[0-9]+|kernel32|msvcrt|api-ms-win-crt-.*).dll"; then return 1; fi
    in_wine "$windows_home/Scripts/mprodx.exe" info | grep "(OpenMP)"
    in_wine "$windows_home/Scripts/mprodx.exe" demo
}

fails_saying() { # WORDS COMMAND...
    if "${@:2}" > failure.log; then return 1; fi
    grep "$1" failure.log || { cat failure.log; return 1; }
}

# There is no compiler in Wine, so ours builds them. Wine's drive Z: is our root.
windows_programs() {
    config() { windows_python -m mprodx config "$@" | tr -d '\r' | sed 's/Z://g'; }
    local -x PYTHONUTF8=1 WINEPATH
    local flags program
    WINEPATH=Z:$(config --library-dir)
    eval "flags=($(config --cflags --libs))"
    rm -rf programs virtual
    mkdir programs
    x86_64-w64-mingw32-gcc -Wall -Wextra -Werror "$root/examples/standalone/solve.c" "${flags[@]}" -o programs/solve
    x86_64-w64-mingw32-gcc -Wall -Wextra -Werror "$root/tests/capi/windows_host.c" "${flags[@]}" -o programs/host
    x86_64-w64-mingw32-gfortran -static -ffpe-trap=invalid,zero,overflow -J programs "$(config --fortran-source)" \
        "$root/tests/capi/check_module.f90" "${flags[@]}" -o programs/module
    LDFLAGS=-static CC=x86_64-w64-mingw32-gcc FC=x86_64-w64-mingw32-gfortran cmake -S "$root/examples/standalone" \
        -B programs/cmake -DCMAKE_SYSTEM_NAME=Windows -Dmprodx_DIR="$(config --cmake-dir)" > /dev/null
    cmake --build programs/cmake > /dev/null
    for program in solve host module cmake/solve cmake/heat; do in_wine "programs/$program.exe"; done

    # In a virtual environment, the library finds that one's Python. A copy has to be told.
    windows_python -m venv --without-pip --system-site-packages virtual
    cp -r "$windows_home/Lib/site-packages/mprodx" virtual/Lib/site-packages
    WINEPATH=Z:$work/virtual/Lib/site-packages/mprodx/lib in_wine programs/solve.exe
    cp virtual/Lib/site-packages/mprodx/lib/libmprodx.dll programs
    fails_saying "MPRODX_PYTHON needs to name one" in_wine programs/solve.exe
    MPRODX_PYTHON="Z:$windows_home/python.exe" in_wine programs/solve.exe
}

test_on_windows() { # FOLDER PYTEST_ARGUMENT...
    # Under Wine, Dask's watch on its own processes would take most of the time.
    local -x DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__INTERVAL=1h DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED=False
    local -x KMP_AFFINITY=disabled  # PyTorch's OpenMP would make a call that Wine lacks
    printf '[build_ext]\ncompiler = mingw32\ndefine = MS_WIN64\n' > mingw.cfg  # for the tests that build extensions
    local -x DIST_EXTRA_CONFIG=Z:$work/mingw.cfg WINEPATH=Z:$work/relay MPRODX_TEST_DATA=Z:$MPRODX_TEST_DATA
    run_tests "$1" windows_python "${@:2}"
}

check_windows() {
    windows_wheel built
    start_windows
    install_on_windows --no-index built/*win_amd64.whl
    windows_programs
    test_on_windows "the tests" --ignore tests/test_docs.py
}

# `pip install` on Windows itself: with no gcc, an old one and a current one.
check_windows-source() {
    sdist
    start_windows
    tar -xf dist/*.tar.gz --strip-components 1 --one-top-level="the klön"
    builder/bin/python -m pip download --only-binary=:all: --platform win_amd64 --dest build-tools setuptools Cython scipy
    from_conda old-gcc --platform win-64 m2w64-gcc
    local source=(--no-index --find-links build-tools "./the klön")
    fails_saying "MSVC cannot build it. Install a current MinGW-w64" windows_python -m pip install "${source[@]}"
    WINEPATH=Z:$work/old-gcc/Library/mingw-w64/bin fails_saying "gcc is too old" windows_python -m pip install "${source[@]}"
    WINEPATH=Z:$work/relay install_on_windows "${source[@]}"
    windows_programs
    test_on_windows source-tests tests/{kernels,solvers/axb,guest,capi}
}
