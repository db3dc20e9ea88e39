"""Whether Qt can open a window here. Qt aborts the process when it cannot, so this asks first, without Qt.

`start.py` uses this module before anything is installed: it imports the standard library only.
"""

import ctypes
import os
import shutil
import sys
from pathlib import Path

# Each library that Qt loads on Linux, with its package on Debian and Ubuntu.
_ALWAYS = {
    "libEGL.so.1": "libegl1",
    "libGL.so.1": "libgl1",
    "libX11.so.6": "libx11-6",
    "libdbus-1.so.3": "libdbus-1-3",
    "libfontconfig.so.1": "libfontconfig1",
    "libglib-2.0.so.0": "libglib2.0-0",
    "libxkbcommon.so.0": "libxkbcommon0",
}
_FOR_X11 = {
    "libX11-xcb.so.1": "libx11-xcb1",
    "libxcb-cursor.so.0": "libxcb-cursor0",
    "libxcb-icccm.so.4": "libxcb-icccm4",
    "libxcb-image.so.0": "libxcb-image0",
    "libxcb-keysyms.so.1": "libxcb-keysyms1",
    "libxcb-randr.so.0": "libxcb-randr0",
    "libxcb-render-util.so.0": "libxcb-render-util0",
    "libxcb-render.so.0": "libxcb-render0",
    "libxcb-shape.so.0": "libxcb-shape0",
    "libxcb-shm.so.0": "libxcb-shm0",
    "libxcb-sync.so.1": "libxcb-sync1",
    "libxcb-util.so.1": "libxcb-util1",
    "libxcb-xfixes.so.0": "libxcb-xfixes0",
    "libxcb-xkb.so.1": "libxcb-xkb1",
    "libxkbcommon-x11.so.0": "libxkbcommon-x11-0",
}
_FOR_WAYLAND = {"libwayland-client.so.0": "libwayland-client0", "libwayland-cursor.so.0": "libwayland-cursor0"}


def why_no_window(program: str = "cellbench") -> str | None:
    """The cause and the remedy, or None if a window can open. `program` is how the user starts cellbench."""
    if sys.platform != "linux":
        return None
    platform = _platform()
    if platform and (missing := missing_libraries()):
        return how_to_install(missing)
    if platform is None or (platform == "xcb" and not _x_server_answers()):
        return (
            "There is no display, so the window cannot open. Start it from a desktop, or run a test without one:\n"
            f"  {program} run sof --cell li-ion-18650 --id demo --sim"
        )
    return None


def missing_libraries(headless: bool = False) -> dict[str, str]:
    """The system libraries that Qt needs and this Linux lacks, each with its Debian package."""
    if sys.platform != "linux":
        return {}
    needed = _ALWAYS | ({} if headless else {"xcb": _FOR_X11, "wayland": _FOR_WAYLAND}.get(_platform() or "", {}))
    return {library: package for library, package in needed.items() if not _loads(library)}


def how_to_install(missing: dict[str, str]) -> str:
    if shutil.which("apt-get"):
        line = f"sudo apt-get update && sudo apt-get install -y {' '.join(missing.values())}"
    elif manager := next(filter(shutil.which, ("dnf", "zypper")), None):
        line = f"sudo {manager} install -y " + " ".join(f"'{library}()(64bit)'" for library in missing)
    else:
        return f"Qt needs system libraries that are missing. Install the packages that hold: {', '.join(missing)}"
    return f"Qt needs system libraries that are missing. This line installs them:\n  {line}"


def _platform() -> str | None:
    """The platform that Qt will end up on."""
    chosen = os.environ.get("QT_QPA_PLATFORM", "").split(";")[0].split(":")[0]
    if chosen and chosen != "xcb" and not chosen.startswith("wayland"):
        return chosen
    socket = os.environ.get("WAYLAND_DISPLAY")
    if chosen != "xcb" and socket and Path(os.environ.get("XDG_RUNTIME_DIR", ""), socket).exists():
        return "wayland"
    return "xcb" if os.environ.get("DISPLAY") else None


def _loads(library: str) -> bool:
    try:
        ctypes.CDLL(library)
    except OSError:
        return False
    return True


def _x_server_answers() -> bool:
    xcb = ctypes.CDLL("libxcb.so.1")
    xcb.xcb_connect.restype = ctypes.c_void_p
    connection = ctypes.c_void_p(xcb.xcb_connect(None, None))
    # Left open: an X server resets when its last client leaves, and Qt's connection could fall into that reset.
    return not xcb.xcb_connection_has_error(connection)
