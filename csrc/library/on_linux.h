/* What interpreter.c asks of Linux. Above all, that is to find the Python installation that this
 * library belongs to, without running anything. */
#include <dlfcn.h>
#include <limits.h>
#include <pthread.h>
#include <signal.h>
#include <unistd.h>

#define LIBPYTHON "libpython" VERSION MX_ABI_FLAGS ".so.1.0"
#define SHARED_LIBRARY_ADVICE "it needs to be built with --enable-shared"
#define LOOK_UP(name) ((__typeof__(&name))dlsym(RTLD_DEFAULT, #name))
#define INTERPRETER_SETTING program_name

typedef char path[PATH_MAX];

static pthread_mutex_t starting = PTHREAD_MUTEX_INITIALIZER;
#define lock_start() pthread_mutex_lock(&starting)
#define unlock_start() pthread_mutex_unlock(&starting)

static void go_up(path place, int levels)
{
    for (char *slash; levels-- > 0 && (slash = strrchr(place, '/'));)
        *slash = '\0';
}

static bool exists(path found, const char *folder, const char *name)
{
    return snprintf(found, PATH_MAX, "%s%s", folder, name) < PATH_MAX && access(found, R_OK) == 0;
}

/* The folder that holds mprodx/lib/libmprodx.so. It is found on loading, before any chdir. */
static path packages;

__attribute__((constructor)) static void find_packages(void)
{
    Dl_info library;
    if (dladdr(packages, &library) && realpath(library.dli_fname, packages))
        go_up(packages, 3);
}

/* Packages are in PREFIX/lib/python3.x/site-packages. A build inside a checkout knows its maker,
 * and a user's or a distribution's packages belong to the system's interpreter. */
static bool find_python(path python)
{
    const char *chosen = secure_getenv("MPRODX_PYTHON");
    if (chosen && *chosen)
        return exists(python, chosen, "");
#ifdef MX_BUILT_BY
    if (exists(python, MX_BUILT_BY, ""))
        return true;
#endif
    path prefix;
    strcpy(prefix, packages);
    go_up(prefix, 2);
    const char *last = strrchr(prefix, '/');
    const bool is_standard = last && (!strcmp(last, "/lib") || !strcmp(last, "/lib64"));
    go_up(prefix, 1);
    return (is_standard && exists(python, prefix, "/bin/python" VERSION))
           || exists(python, "/usr/local", "/bin/python" VERSION)
           || exists(python, "/usr", "/bin/python" VERSION);
}

/* A virtual environment's interpreter is a link, or a copy whose original pyvenv.cfg names. */
static bool find_base(const char *python, path base)
{
    path folder, line, original;
    if (!realpath(python, base))
        return false;
    go_up(base, 2);
    FILE *settings = exists(line, base, "/pyvenv.cfg") ? fopen(line, "re") : NULL;
    while (settings && fgets(line, sizeof line, settings))
        if (sscanf(line, "home = %1023[^\n]", folder) == 1
            && exists(original, folder, "/python" VERSION) && realpath(original, base))
            go_up(base, 2);
    if (settings)
        fclose(settings);
    return true;
}

/* Another installation's libpython need not fit, so only the system's is left to the loader. */
static bool find_libpython(const char *python, path found)
{
    path base;
    if (!find_base(python, base))
        return false;
    if (exists(found, base, "/lib/" LIBPYTHON) || exists(found, base, "/lib64/" LIBPYTHON))
        return true;
    strcpy(found, LIBPYTHON);
    return strcmp(base, "/usr") == 0;
}

/* NULL, or why not. */
static const char *open_library(const char *library)
{
    return dlopen(library, RTLD_NOW | RTLD_GLOBAL) ? NULL : dlerror();
}

typedef struct sigaction interrupt_handler;
#define get_interrupt(handler) sigaction(SIGINT, NULL, handler)
#define set_interrupt(handler) sigaction(SIGINT, handler, NULL)
