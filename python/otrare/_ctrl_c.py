"""Puts back Python's handler of Ctrl-C, where OpenTURNS has set its own."""

import _signal  # type: ignore[import-not-found]
import ctypes
import signal
import threading

_get_handler = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(("PyOS_getsig", ctypes.pythonapi))
_set_handler = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)(("PyOS_setsig", ctypes.pythonapi))


def _find_python_handler() -> int | None:
    handler = signal.getsignal(signal.SIGINT)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        return None
    signal.signal(signal.SIGINT, handler)  # old releases of OpenTURNS leave theirs in place
    return _get_handler(signal.SIGINT)


_PYTHON_HANDLER = _find_python_handler()


def restore_ctrl_c() -> None:
    handler = _signal.getsignal(signal.SIGINT)  # signal's own takes as long as a call of a formula
    if isinstance(handler, int):  # ignored, as in a background job, or left to the system
        _set_handler(signal.SIGINT, handler)
    elif _PYTHON_HANDLER and callable(handler):
        _set_handler(signal.SIGINT, _PYTHON_HANDLER)
