/* What interpreter.c asks of Windows. Paths are in UTF-8, which is also what Python takes. */
#define WIN32_LEAN_AND_MEAN
#include <windows.h>

#include <signal.h>

#define LIBPYTHON "python" Py_STRINGIFY(PY_MAJOR_VERSION) Py_STRINGIFY(PY_MINOR_VERSION) ".dll"
#define SHARED_LIBRARY_ADVICE "it needs to be a whole installation, or a virtual environment"
#define LOOK_UP(name) ((__typeof__(&name))GetProcAddress(GetModuleHandleA(LIBPYTHON), #name))
#define INTERPRETER_SETTING executable /* program_name would lose to the host's own name */

enum { LONGEST = 2048 };
typedef wchar_t wide_path[LONGEST];
typedef char path[3 * LONGEST];

static SRWLOCK starting = SRWLOCK_INIT;
#define lock_start() AcquireSRWLockExclusive(&starting)
#define unlock_start() ReleaseSRWLockExclusive(&starting)

static bool widen(const char *from, wide_path to)
{
    return MultiByteToWideChar(CP_UTF8, 0, from, -1, to, LONGEST);
}

static bool narrow(const wchar_t *from, path to)
{
    return WideCharToMultiByte(CP_UTF8, 0, from, -1, to, sizeof(path), NULL, NULL);
}

static void go_up(path place, int levels)
{
    for (char *slash; levels-- > 0 && (slash = strrchr(place, '\\'));)
        *slash = '\0';
}

/* What is found is absolute, and has only backslashes. */
static bool exists(path found, const char *folder, const char *name)
{
    wide_path given, full;
    if (snprintf(found, sizeof(path), "%s%s", folder, name) >= (int)sizeof(path)
        || !widen(found, given))
        return false;
    const DWORD length = GetFullPathNameW(given, LONGEST, full, NULL);
    return length > 0 && length < LONGEST && narrow(full, found)
           && GetFileAttributesW(full) != INVALID_FILE_ATTRIBUTES;
}

/* The folder that holds mprodx\lib\libmprodx.dll. */
static path packages;

__attribute__((constructor)) static void find_packages(void)
{
    const DWORD for_good = GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS | GET_MODULE_HANDLE_EX_FLAG_PIN;
    HMODULE library;
    wide_path file;
    if (GetModuleHandleExW(for_good, (const wchar_t *)packages, &library)
        && GetModuleFileNameW(library, file, LONGEST) && narrow(file, packages))
        go_up(packages, 3);
}

/* Packages are in PREFIX\Lib\site-packages. A build inside a checkout knows its maker. */
static bool find_python(path python)
{
    wide_path variable;
    path chosen;
    const DWORD length = GetEnvironmentVariableW(L"MPRODX_PYTHON", variable, LONGEST);
    if (length > 0)
        return length < LONGEST && narrow(variable, chosen) && exists(python, chosen, "");
#ifdef MX_BUILT_BY
    if (exists(python, MX_BUILT_BY, ""))
        return true;
#endif
    const char *last = strrchr(packages, '\\');
    return last && _stricmp(last, "\\site-packages") == 0
           && (exists(python, packages, "/../../python.exe")
               || exists(python, packages, "/../../Scripts/python.exe"));
}

/* It is beside the interpreter, or else in the home that a virtual environment names. */
static bool find_libpython(const char *python, path found)
{
    path line, home;
    wide_path name;
    if (exists(found, python, "/../" LIBPYTHON))
        return true;
    const bool is_virtual = exists(line, python, "/../../pyvenv.cfg") && widen(line, name);
    FILE *settings = is_virtual ? _wfopen(name, L"r") : NULL;
    bool is_found = false;
    while (settings && !is_found && fgets(line, sizeof line, settings))
        is_found = sscanf(line, "home = %4095[^\n]", home) == 1
                   && exists(found, home, "/" LIBPYTHON);
    if (settings)
        fclose(settings);
    return is_found;
}

/* NULL, or why not. Python's modules expect the DLLs beside python.exe to be found too. */
static const char *open_library(const char *library)
{
    static path reason;
    wide_path name;
    const DWORD search = LOAD_LIBRARY_SEARCH_DLL_LOAD_DIR | LOAD_LIBRARY_SEARCH_DEFAULT_DIRS;
    if (!widen(library, name) || !LoadLibraryExW(name, NULL, search)) {
        snprintf(reason, sizeof reason, "loading %s gives error %lu", library, GetLastError());
        return reason;
    }
    *wcsrchr(name, L'\\') = L'\0';
    AddDllDirectory(name);
    return NULL;
}

/* Through Python, whose C library need not be ours. */
typedef PyOS_sighandler_t interrupt_handler;
#define get_interrupt(handler) (*(handler) = LOOK_UP(PyOS_getsig)(SIGINT))
#define set_interrupt(handler) LOOK_UP(PyOS_setsig)(SIGINT, *(handler))
