"""Asks `iw` about one interface."""

import contextlib
import re
import time
from dataclasses import replace

from jrcas._files import decode
from jrcas._polling import TIMEOUT_SECONDS, PartialReadError
from jrcas._programs import run_program
from jrcas._readers.radios import Radio, RadioReader, read_interface

_NO_INTERFACE = re.compile(r"no such device|network is down|\(-(19|100)\)", re.IGNORECASE)
_SKIPPED_STATIONS = re.compile(r"fail|missing|error", re.IGNORECASE)


async def read_radio(name: str, reader: RadioReader, last: Radio | None) -> Radio:
    complaints: list[str] = []
    try:
        command = ["iw", "dev", name, "station", "dump"]
        dump = await run_program(command, TIMEOUT_SECONDS, on_complaint=complaints.append)
    except FileNotFoundError:
        raise PartialReadError("there is no program 'iw'", last, is_missing=True) from None
    except ChildProcessError as error:
        _raise_if_gone(str(error), last)
        raise
    survey = await _answer("dev", name, "survey", "dump")
    radio = reader.read(*await _describe(name), survey, decode(dump), time.monotonic())
    return after_complaint("".join(complaints), radio, last, decode(dump))


def after_complaint(complaint: str, radio: Radio, last: Radio | None, dump: str) -> Radio:
    """iw leaves out each station that it cannot decode, says so, and exits with 0."""
    _raise_if_gone(complaint, last)
    if complaint and (_SKIPPED_STATIONS.search(complaint) or not dump.strip()):
        known = (last.capacities_mbps if last else {}) | radio.capacities_mbps
        value = replace(radio, capacities_mbps=known) if radio.capacities_mbps else last
        raise PartialReadError(f"iw says: {complaint}", value, is_missing=False)
    return radio


def _raise_if_gone(complaint: str, last: Radio | None) -> None:
    if _NO_INTERFACE.search(complaint):  # its links have gone with it
        raise PartialReadError(complaint, last and last.gone(), is_missing=True)


async def look_at(name: str) -> Radio:
    """Its channels alone."""
    return RadioReader(name, 0).read(*await _describe(name), "", "", 0)


async def _describe(name: str) -> tuple[str, str]:
    """What it prints of the interface, and of its hardware's channels."""
    phy = read_interface(info := await _answer("dev", name, "info")).phy
    return info, "" if phy is None else await _answer(f"phy#{phy}", "channels")


async def _answer(*arguments: str) -> str:
    """Not every driver and every build of iw has one."""
    with contextlib.suppress(ChildProcessError):
        return (await run_program(["iw", *arguments], TIMEOUT_SECONDS)).decode(errors="replace")
    return ""
