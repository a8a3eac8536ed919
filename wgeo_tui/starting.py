"""What both front ends do before their first import. It must itself import next to nothing."""

import os
import signal
import sys
from types import FrameType, TracebackType

INTERRUPTED = 130


def start() -> None:
    _leave_quietly_on_ctrl_c()
    if sys.getfilesystemencoding() == "ascii" and not sys.flags.utf8_mode:
        # In an old cluster's C locale, no name with an accent could be opened or stored.
        os.environ.setdefault("PYTHONIOENCODING", "ascii:backslashreplace")
        os.environ["PYTHONUTF8"] = "1"
        os.execv(sys.executable, [sys.executable, "-X", "utf8", *sys.orig_argv[1:]])


def _leave_quietly_on_ctrl_c() -> None:
    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        return  # started with `&` or nohup

    def interrupted(_number: int, frame: FrameType | None) -> None:
        # Libraries turn the exception into others, and finalisers can only print it.
        sys.excepthook = uncaught
        sys.unraisablehook = lambda _: _leave()
        signal.signal(signal.SIGINT, lambda *_: _leave())
        if not _may_unwind(frame):
            _leave()
        raise KeyboardInterrupt

    def uncaught(_kind: type, _error: BaseException, _trace: TracebackType | None) -> None:
        _leave()

    signal.signal(signal.SIGINT, interrupted)


def _may_unwind(frame: FrameType | None) -> bool:
    """Not within an import, where C code prints the exception, nor once the program has ended."""
    while frame is not None:
        if frame.f_code.co_filename.startswith("<frozen importlib"):
            return False
        if frame.f_globals.get("__name__") == "__main__":
            return True
        frame = frame.f_back
    return False


def _leave() -> None:
    """At once. Whatever wgeo writes is made to survive a kill."""
    if os.isatty(2):
        os.write(2, b"\x1b[?25h\n")  # a progress bar hides the cursor
    os._exit(INTERRUPTED)
