"""Puts back Python's handler of Ctrl-C where OpenTURNS has set its own, and remembers a press that OpenTURNS hides."""

import _signal  # type: ignore[import-not-found]
import ctypes
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

_PERIOD = 0.01  # seconds: short beside a solver's run, and long beside the cost of waking a thread
_pressed = False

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


def interrupt(*_: object) -> NoReturn:
    """A handler of signals. Some releases of OpenTURNS turn its exception into one that tells nothing of it."""
    global _pressed
    _pressed = True
    raise KeyboardInterrupt


def was_pressed() -> bool:
    """Within the present ``keep_ctrl_c``."""
    return _pressed


@contextmanager
def keep_ctrl_c() -> Iterator[None]:
    with _remembering(), _restoring():
        yield


@contextmanager
def _remembering() -> Iterator[None]:
    global _pressed
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    if is_default := signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        _pressed = False
        if is_default and signal.getsignal(signal.SIGINT) is interrupt:
            signal.signal(signal.SIGINT, signal.default_int_handler)


@contextmanager
def _restoring() -> Iterator[None]:
    """Restores the handler again and again, if OpenTURNS is a release that leaves its own in place.

    Such a release sets it whenever one of its objects is used or freed, which a model or the garbage collector may do
    just before a long wait.
    """
    if not _leaves_its_handler():
        yield
        return
    has_ended = threading.Event()

    def restore_until_the_end() -> None:
        while not has_ended.wait(_PERIOD):
            restore_ctrl_c()

    threading.Thread(target=restore_until_the_end, name="otrare-ctrl-c", daemon=True).start()
    try:
        yield
    finally:
        has_ended.set()
        restore_ctrl_c()


def _leaves_its_handler() -> bool:
    import openturns as ot  # late, so that importing otrare stays quick

    restore_ctrl_c()
    before = _get_handler(signal.SIGINT)
    ot.Point()
    return _get_handler(signal.SIGINT) != before
