/* A gcc.exe for Wine. It has the script RELAY run a cross compiler, and shows what that printed. */
#include <stdio.h>
#include <stdlib.h>
#include <wchar.h>
#include <windows.h>

static char *as_utf8(const wchar_t *text)
{
    const int size = WideCharToMultiByte(CP_UTF8, 0, text, -1, NULL, 0, NULL, NULL);
    char *bytes = malloc(size);
    WideCharToMultiByte(CP_UTF8, 0, text, -1, bytes, size, NULL, NULL);
    return bytes;
}

int wmain(int count, wchar_t **arguments)
{
    /* CreateProcess can start a Linux program, but cannot wait for it. */
    LONG(WINAPI * run_on_linux)(char **command, int wait) =
        (void *)GetProcAddress(GetModuleHandleA("ntdll.dll"), "__wine_unix_spawnvp");
    wchar_t log[MAX_PATH];
    GetTempFileNameW(_wgetenv(L"TMPDIR"), L"gcc", 0, log);
    char **command = calloc(count + 3, sizeof(char *));
    command[0] = RELAY;
    command[1] = as_utf8(_wgetcwd(NULL, 0));
    command[2] = as_utf8(log);
    for (int i = 1; i < count; i++)
        command[i + 2] = as_utf8(arguments[i]);
    const LONG status = run_on_linux(command, TRUE);

    FILE *printed = _wfopen(log, L"r");
    for (int letter; (letter = getc(printed)) != EOF;)
        putchar(letter);
    fclose(printed);
    DeleteFileW(log);
    return status;
}
