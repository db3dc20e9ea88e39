"""A hidden window, which is the only way to hear of a sign-out, a shutdown or a suspend, and to hold one up."""

import ctypes
import math
import sys
import threading
import time
from concurrent.futures import Future
from ctypes import wintypes
from typing import Literal, Protocol

assert sys.platform == "win32"

TITLE = "cellbench guard"

_WM_CLOSE, _WM_QUERYENDSESSION, _WM_ENDSESSION, _WM_TIMER, _WM_POWERBROADCAST = 0x10, 0x11, 0x16, 0x113, 0x218
_WM_PASSED_ON = 0x8001  # from another guard; its `wparam` is one of the next four
_HOLD, _RELEASE, _SHUTDOWN, _SUSPEND = range(4)
_ENDSESSION_CRITICAL = 0x40000000
_PBT_APMSUSPEND = 4
_SM_SHUTTINGDOWN = 0x2000
_ASKED_FIRST = 0x3FF  # the highest level open to applications; a terminal and a runner have 0x280
_TIMER_MS = 250
_UNDECIDED_S = 120.0  # Windows need not say that a shutdown was given up

_Procedure = ctypes.WINFUNCTYPE(wintypes.LPARAM, wintypes.HWND, wintypes.UINT, wintypes.WPARAM, wintypes.LPARAM)


class _WindowClass(ctypes.Structure):
    _fields_ = (
        ("style", wintypes.UINT),
        ("procedure", _Procedure),
        ("class_bytes", ctypes.c_int),
        ("window_bytes", ctypes.c_int),
        ("instance", wintypes.HINSTANCE),
        ("icon", wintypes.HANDLE),
        ("cursor", wintypes.HANDLE),
        ("background", wintypes.HANDLE),
        ("menu", wintypes.LPCWSTR),
        ("name", wintypes.LPCWSTR),
    )


_kernel32, _user32 = (ctypes.WinDLL(name, use_last_error=True) for name in ("kernel32", "user32"))
_kernel32.GetModuleHandleW.restype = wintypes.HMODULE
_user32.CreateWindowExW.restype = wintypes.HWND
_user32.FindWindowExW.restype = wintypes.HWND
_user32.FindWindowExW.argtypes = (wintypes.HWND, wintypes.HWND, wintypes.LPCWSTR, wintypes.LPCWSTR)
_user32.PostMessageW.argtypes = (wintypes.HWND, wintypes.UINT, wintypes.WPARAM, wintypes.LPARAM)
_user32.DefWindowProcW.restype = wintypes.LPARAM
_user32.DefWindowProcW.argtypes = (wintypes.HWND, wintypes.UINT, wintypes.WPARAM, wintypes.LPARAM)


class Listener(Protocol):
    """Called on the window's thread. Only `await_off` may block: Windows ends a program that answers slowly."""

    def hold(self) -> None:
        """A shutdown was refused, and the user is asked whether to force it."""

    def release(self) -> None:
        """That shutdown was given up."""

    def interrupt(self, cause: Literal["shutdown", "suspend"]) -> None:
        """It goes ahead, whatever the answer."""

    def await_off(self) -> None:
        """The process may be ended or frozen as soon as this returns."""


def listen(reason: str, listener: Listener) -> None:
    """Hold up every shutdown with `reason` for as long as this process lives. Raises `OSError`."""
    opened: Future[None] = Future()
    threading.Thread(target=_Window(listener).serve, args=(reason, opened), name="session", daemon=True).start()
    opened.result()


class _Window:
    def __init__(self, listener: Listener) -> None:
        self._listener = listener
        self._release_s = math.inf
        self._procedure = _Procedure(self._answer)  # Windows keeps only its address

    def serve(self, reason: str, opened: Future[None]) -> None:
        try:
            self._open(reason)
        except Exception as error:
            opened.set_exception(error)
            return
        opened.set_result(None)
        message = wintypes.MSG()
        while _user32.GetMessageW(ctypes.byref(message), None, 0, 0) > 0:
            _user32.DispatchMessageW(ctypes.byref(message))

    def _open(self, reason: str) -> None:
        instance = wintypes.HINSTANCE(_kernel32.GetModuleHandleW(None))
        _user32.RegisterClassW(ctypes.byref(_WindowClass(procedure=self._procedure, instance=instance, name=TITLE)))
        # A top-level window that is never shown. A message-only window would get none of these messages.
        window = wintypes.HWND(_user32.CreateWindowExW(0, TITLE, TITLE, 0, 0, 0, 0, 0, None, None, instance, None))
        if not window:
            raise ctypes.WinError(ctypes.get_last_error())
        _user32.SetTimer(window, wintypes.WPARAM(1), _TIMER_MS, None)
        _kernel32.SetProcessShutdownParameters(_ASKED_FIRST, 0)
        _user32.ShutdownBlockReasonCreate(window, reason)
        _user32.RegisterSuspendResumeNotification(window, 0)  # Modern Standby tells only those that ask

    def _answer(self, window: int, message: int, wparam: int, lparam: int) -> int:
        if message == _WM_QUERYENDSESSION:
            forced = bool(lparam & _ENDSESSION_CRITICAL)
            self._act_together(window, _SHUTDOWN if forced else _HOLD)
            return forced
        if message == _WM_ENDSESSION and not wparam:
            self._act_together(window, _RELEASE)
        elif message == _WM_ENDSESSION or (message == _WM_POWERBROADCAST and wparam == _PBT_APMSUSPEND):
            self._act_together(window, _SHUTDOWN if message == _WM_ENDSESSION else _SUSPEND)
            self._listener.await_off()
        elif message == _WM_PASSED_ON:
            self._act(wparam)
        elif message == _WM_TIMER:
            if time.monotonic() >= self._release_s and not _user32.GetSystemMetrics(_SM_SHUTTINGDOWN):
                self._release_s = math.inf
                self._listener.release()
        elif message != _WM_CLOSE:  # `taskkill` without /F sends that, and it would destroy the window
            return _user32.DefWindowProcW(window, message, wparam, lparam)
        return 0

    def _act_together(self, own: int, news: int) -> None:
        """With the other guards on this desktop: Windows asks one program at a time, and none after a refusal."""
        others, window = [], None
        while (window := _user32.FindWindowExW(None, window, TITLE, None)) and window not in others:
            others.append(window)  # all of them first, since one that has been told may close
        for window in set(others) - {own}:
            _user32.PostMessageW(window, _WM_PASSED_ON, news, 0)
        self._act(news)

    def _act(self, news: int) -> None:
        if news == _HOLD:
            self._release_s = time.monotonic() + _UNDECIDED_S
            self._listener.hold()
        elif news == _RELEASE:
            self._release_s = 0.0
        elif news in (_SHUTDOWN, _SUSPEND):
            self._listener.interrupt("shutdown" if news == _SHUTDOWN else "suspend")
