"""Names with accents, whatever the locale."""

import codecs
import io
import os
import sys


def tolerate_any_locale() -> None:
    """For the start of a program. An ASCII locale counts as UTF-8, as Python's default has it.

    Arguments and file names are decoded before any of our code runs, so that takes a new start.
    """
    is_ascii = codecs.lookup(sys.getfilesystemencoding()).name == "ascii"
    if is_ascii and not sys.flags.utf8_mode and os.environ.get("PYTHONUTF8") != "1":
        os.environ["PYTHONUTF8"] = "1"  # for Python's own children too
        os.execv(sys.executable, [sys.executable, *sys.orig_argv[1:]])
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
