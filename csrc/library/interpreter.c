/* Starting or joining the interpreter. Its functions are looked up when they are needed, so that
 * this library does not link libpython. */
#include <Python.h>

#include <stdarg.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "request.h"

#define VERSION Py_STRINGIFY(PY_MAJOR_VERSION) "." Py_STRINGIFY(PY_MINOR_VERSION)

#ifdef _WIN32
#include "on_windows.h"
#else
#include "on_linux.h"
#endif

static _Atomic(mx_server) server;
static _Atomic(const char *) lasting_failure; /* Python cannot be started twice */

__attribute__((format(printf, 2, 3))) static bool fail(char *message, const char *format, ...)
{
    va_list values;
    va_start(values, format);
    vsnprintf(message, MX_MESSAGE_BYTES, format, values);
    va_end(values);
    return false;
}

static bool load_libpython(const char *python, char *message)
{
    path library;
    if (!find_libpython(python, library))
        return fail(message, "%s has no " LIBPYTHON "; " SHARED_LIBRARY_ADVICE, python);
    const char *reason = open_library(library);
    return !reason || fail(message, "%s; it needs the shared library of %s", reason, python);
}

/* Importing Python's signal module takes over Ctrl-C, once, whatever the configuration says. */
static void keep_hosts_interrupt(void)
{
    interrupt_handler hosts;
    get_interrupt(&hosts);
    LOOK_UP(Py_DecRef)(LOOK_UP(PyImport_ImportModule)("_signal"));
    set_interrupt(&hosts);
}

/* A copy of the library, as beside a Windows program, has none. */
static void prefer_own_packages(void)
{
    path own;
    if (!exists(own, packages, "/mprodx/__init__.py"))
        return;
    PyObject *search = LOOK_UP(PySys_GetObject)("path");
    PyObject *folder = LOOK_UP(PyUnicode_DecodeFSDefault)(packages);
    if (search && folder && LOOK_UP(PySequence_Contains)(search, folder) == 0)
        LOOK_UP(PyList_Insert)(search, 0, folder);
    LOOK_UP(Py_DecRef)(folder);
}

/* An isolated interpreter ignores the environment, and leaves the locale and C's streams alone. */
static bool initialise(const char *python, char *message)
{
    int (*has_failed)(PyStatus) = LOOK_UP(PyStatus_Exception);
    PyPreConfig early;
    PyConfig config;
    LOOK_UP(PyPreConfig_InitIsolatedConfig)(&early);
    LOOK_UP(PyConfig_InitIsolatedConfig)(&config);
    early.utf8_mode = 1;
    PyStatus status = LOOK_UP(Py_PreInitialize)(&early);
    if (!has_failed(status))
        status = LOOK_UP(PyConfig_SetBytesString)(&config, &config.INTERPRETER_SETTING, python);
    if (!has_failed(status))
        status = LOOK_UP(PyWideStringList_Append)(&config.warnoptions, L"ignore");
    if (!has_failed(status))
        status = LOOK_UP(Py_InitializeFromConfig)(&config);
    LOOK_UP(PyConfig_Clear)(&config);
    if (has_failed(status)) {
        lasting_failure = "Python failed to start earlier, and cannot be tried again";
        return fail(message, "%s does not start: %s", python, status.err_msg ? status.err_msg : "");
    }
    keep_hosts_interrupt();
    prefer_own_packages();
    LOOK_UP(PyErr_Clear)();
    LOOK_UP(PyEval_SaveThread)();
    return true;
}

static bool is_running(void)
{
    return LOOK_UP(Py_IsInitialized) && LOOK_UP(Py_IsInitialized)();
}

static bool start_or_join(char *message)
{
    path python = "python" VERSION;
    if (lasting_failure)
        return fail(message, "%s", lasting_failure);
    if (!is_running() && !find_python(python))
        return fail(message, "no Python " VERSION " is found for the mprodx in %s; MPRODX_PYTHON "
                             "needs to name one, and %s does not exist", packages, python);
    if (!LOOK_UP(Py_GetVersion) && !load_libpython(python, message))
        return false;
    const char *version = LOOK_UP(Py_GetVersion)();
    if (strncmp(version, VERSION ".", sizeof VERSION))
        return fail(message, "this process has Python %.7s; this mprodx needs " VERSION, version);
    return is_running() || initialise(python, message);
}

static void describe_exception(char *message)
{
    PyObject *kind, *error, *traceback;
    LOOK_UP(PyErr_Fetch)(&kind, &error, &traceback);
    PyObject *text = LOOK_UP(PyObject_Str)(error);
    const char *reason = text ? LOOK_UP(PyUnicode_AsUTF8)(text) : NULL;
    const char *cause = reason ? strstr(reason, "Original error was") : NULL; /* ends NumPy's page */
    fail(message, "Python cannot import mprodx from %s: %.500s", packages,
         cause ? cause : reason ? reason : "");
    LOOK_UP(PyErr_Clear)();
    PyObject *held[] = {kind, error, traceback, text};
    for (int i = 0; i < 4; i++)
        LOOK_UP(Py_DecRef)(held[i]);
}

static void note_end(void)
{
    lasting_failure = "the Python interpreter of this process has ended";
    server = NULL;
}

/* Not under the mutex: a thread that waits for that may hold the GIL. */
static void import_server(char *message)
{
    const PyGILState_STATE state = LOOK_UP(PyGILState_Ensure)();
    PyObject *module = LOOK_UP(PyImport_ImportModule)(MX_SERVER_MODULE);
    PyObject *capsule = module ? LOOK_UP(PyObject_GetAttrString)(module, "server") : NULL;
    void *found = capsule ? LOOK_UP(PyCapsule_GetPointer)(capsule, MX_SERVER_CAPSULE) : NULL;
    if (found == NULL)
        describe_exception(message);
    else if (atomic_exchange(&server, (mx_server)found) == NULL)
        LOOK_UP(Py_AtExit)(note_end);
    LOOK_UP(Py_DecRef)(capsule);
    LOOK_UP(Py_DecRef)(module);
    LOOK_UP(PyGILState_Release)(state);
}

mx_server mx_find_server(char *message)
{
    if (server == NULL) {
        lock_start();
        const bool has_python = start_or_join(message);
        unlock_start();
        if (has_python)
            import_server(message);
    }
    return server;
}
