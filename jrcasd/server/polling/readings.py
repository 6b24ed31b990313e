"""From what a router's programs print to its reports, with the readers of `jrcas-agent`."""

import contextlib

from google.protobuf import json_format

from jrcas._iw import after_complaint
from jrcas._polling import PartialReadError
from jrcas._radio_reports import Radios
from jrcas._readers.radios import Radio, RadioReader
from jrcas._readers.readings import RADIO_MBPS
from jrcas._readers.spelling import address_key
from jrcas._sources import Reports, add_addresses, parse_reports, with_measured
from jrcas._traffic import TrafficEstimate, counters_of
from jrcas.v1 import mesh_service_pb2 as pb
from jrcas.v1.polling_pb2 import IwOutput, Readings
from jrcasd.control.rules import MAX_REPORT_LOSSES
from jrcasd.formats.limits import MAX_ADDRESSES, MAX_RADIOS
from jrcasd.formats.validation.faults import check_count

# protobuf lets the last two out for a huge number, and for half a character in a key.
PARSE_ERRORS = json_format.ParseError, ValueError, TypeError, OverflowError, SystemError
_LONGEST_LINE = 200  # what is read of each, which bounds the cost of matching it


class ReadingsReader:
    """For one node. Rates need the readings before, and a broken source's last value stands."""

    def __init__(self, node: str) -> None:
        self._node, self._traffic, self._written = node, TrafficEstimate(node), Reports()
        self._radios: dict[str, tuple[RadioReader, Radio | None]] = {}

    def reports(self, readings: Readings, now: float) -> pb.StreamReportsRequest:
        for name, most in ("radios", MAX_RADIOS), ("traffic", MAX_RADIOS):
            check_count(name, len(getattr(readings, name)), most, "interfaces")
        for name in "addresses", "prefixes":
            check_count(name, len(getattr(readings, name)), MAX_ADDRESSES, name)
        check_count("peers", len(readings.peers), MAX_REPORT_LOSSES, "peers")
        reports, faults = pb.StreamReportsRequest(), list(readings.faults)
        try:
            self._written = parse_reports(readings.report_file or "{}", self._node)
        except PARSE_ERRORS as error:
            faults.append(f"the report file: {error}")
        radios = self._read_radios(readings, faults, now)
        if radios.each or self._written.topology:
            reports.topology.CopyFrom(self._written.topology or pb.ReportTopologyRequest())
            node = reports.topology.node
            node.id, node.gateway = self._node, node.gateway or readings.gateway
            add_addresses(node, readings.addresses, readings.prefixes)
            radios.add_to(reports.topology, {})
        if radios.each:
            reports.radios.CopyFrom(pb.RadioReport(node=self._node, radios=radios.states()))
        demands = self._written.demands
        if counters := _counters(readings, faults):
            demands = with_measured(demands, self._traffic.demands(now, counters))
        if demands is not None:
            reports.demands.CopyFrom(pb.ReportDemandsRequest(node=self._node, demands=demands))
        texts = [" ".join(each.encode(errors="replace").decode().split()) for each in faults]
        reports.faults.CopyFrom(pb.FaultReport(node=self._node, faults=texts))
        return reports

    def _read_radios(self, readings: Readings, faults: list[str], now: float) -> Radios:
        known, self._radios, values = self._radios, {}, []
        for output in readings.radios:
            name = output.interface
            fresh = RadioReader(name, readings.link_mbps or RADIO_MBPS), None
            reader, radio = known.get(name, fresh)
            try:
                radio = _read_radio(reader, radio, output, now)
            except (PartialReadError, ValueError) as error:
                radio = getattr(error, "value", radio)
                faults.append(f"--iw {name}: {error}")
            self._radios[name] = reader, radio
            values.append(radio)
        names = [output.interface for output in readings.radios]
        pairs = (each.partition("=") for each in readings.peers)
        return Radios(
            [value or Radio(name) for name, value in zip(names, values, strict=True)] * any(values),
            {address_key(address.strip()): node.strip() for address, _, node in pairs if node},
            {output.interface for output in readings.radios if output.directional},
            {output.interface for output in readings.radios if output.no_radar_detection},
        )


def _read_radio(reader: RadioReader, last: Radio | None, output: IwOutput, now: float) -> Radio:
    info, channels, survey, stations = (
        "\n".join(line[:_LONGEST_LINE] for line in text.splitlines())
        for text in (output.info, output.channels, output.survey, output.stations)
    )
    radio = reader.read(info, channels, survey, stations, now)
    return after_complaint(output.complaint[:_LONGEST_LINE], radio, last, stations)


def _counters(readings: Readings, faults: list[str]) -> dict[str, tuple[int, int]]:
    counters = {}
    with contextlib.suppress(ValueError, IndexError):
        counters = {
            n: c for n, c in counters_of(readings.counters).items() if 0 <= min(c) <= max(c) < 2**64
        }
    faults += [
        f"--traffic: there is no interface {n!r}" for n in readings.traffic if n not in counters
    ]
    return {name: counters[name] for name in readings.traffic if name in counters}
