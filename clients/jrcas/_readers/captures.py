"""An answer of a web server or of olsrd, as `nc` or `curl -i` saves it."""

import re

from jrcas._readers.records import FormatError
from jrcas._readers.spelling import shown

_HEADERS = re.compile(r"\s*HTTP/[0-9.]+ +([0-9]{3}[^\r\n]*)\r?\n(?:[\w-]+:[^\n]*\n)*")


def without_http_headers(text: str) -> str:
    """Blank lines take their place, so that messages give the right line numbers."""
    end, status = 0, "200"
    while found := _HEADERS.match(text, end):  # a redirection leaves several
        end, status = found.end(), found[1]
    if not status.startswith("2"):
        raise FormatError("", f"it holds a server's answer {shown(status)}, and no topology")
    return "\n" * text.count("\n", 0, end) + text[end:]
