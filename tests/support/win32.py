"""Doing to a process what Windows, or the program that started it, may do."""

import ctypes
import subprocess
import winreg
from contextlib import contextmanager, suppress
from ctypes import wintypes
from pathlib import Path

import psutil

QUERY_END_SESSION, END_SESSION, POWER_BROADCAST, CLOSE = 0x11, 0x16, 0x218, 0x10
CRITICAL, LOG_OFF, SUSPEND = 0x40000000, 0x80000000, 4

_kernel32, _user32 = ctypes.WinDLL("kernel32"), ctypes.WinDLL("user32")
_kernel32.CreateJobObjectW.restype = _kernel32.OpenProcess.restype = wintypes.HANDLE
_user32.SendMessageW.argtypes = (wintypes.HWND, wintypes.UINT, wintypes.WPARAM, wintypes.LPARAM)


def windows(visible=False):
    """Each top-level window's handle, process id and title."""
    found = []

    @ctypes.WINFUNCTYPE(wintypes.BOOL, wintypes.HWND, wintypes.LPARAM)
    def note(window, _):
        pid, title = wintypes.DWORD(), ctypes.create_unicode_buffer(200)
        _user32.GetWindowThreadProcessId(wintypes.HWND(window), ctypes.byref(pid))
        _user32.InternalGetWindowText(wintypes.HWND(window), title, len(title))
        if not visible or _user32.IsWindowVisible(wintypes.HWND(window)):
            found.append((window, pid.value, title.value))
        return True

    _user32.EnumWindows(note, None)
    return found


def window_of(process, title):
    """A launcher's child counts as the launcher."""
    pids = {each.pid for each in (process, *process.children())}
    return next(window for window, pid, text in windows() if pid in pids and text == title)


def program_of(process):
    """The name that `taskkill /IM` goes by. psutil's way of asking fails under Wine."""
    query_information = 0x400
    handle = wintypes.HANDLE(_kernel32.OpenProcess(query_information, False, process.pid))
    path = ctypes.create_unicode_buffer(1000)
    assert _kernel32.QueryFullProcessImageNameW(handle, 0, path, ctypes.byref(wintypes.DWORD(len(path))))
    _kernel32.CloseHandle(handle)
    return Path(path.value).name


def send(window, message, wparam=0, lparam=0):
    return _user32.SendMessageW(window, message, wparam, lparam)


def user_values(key_name):
    with suppress(FileNotFoundError), winreg.OpenKey(winreg.HKEY_CURRENT_USER, key_name) as key:
        return dict(winreg.EnumValue(key, index)[:2] for index in range(winreg.QueryInfoKey(key)[1]))
    return {}


@contextmanager
def in_job(command, allows_breakaway):
    """Yields the process, and a function that ends its job."""
    job = wintypes.HANDLE(_kernel32.CreateJobObjectW(None, None))
    limits = (wintypes.DWORD * 36)()  # JOBOBJECT_EXTENDED_LIMIT_INFORMATION, whose fifth word is the flags
    limits[4] = 0x800 * allows_breakaway
    assert _kernel32.SetInformationJobObject(job, 9, limits, ctypes.sizeof(limits))
    suspended = 0x4
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
    with subprocess.Popen(command, creationflags=suspended, **pipes) as process:
        try:
            assert _kernel32.AssignProcessToJobObject(job, wintypes.HANDLE(process._handle))
            psutil.Process(process.pid).resume()
            yield process, lambda: _kernel32.TerminateJobObject(job, 1)
        finally:
            _kernel32.TerminateJobObject(job, 1)
            _kernel32.CloseHandle(job)
