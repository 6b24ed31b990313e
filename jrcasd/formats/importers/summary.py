"""What an import assumed, in words, each with the flag that changes it."""

from collections.abc import Iterator

from jrcas.v1 import scenario_pb2 as pb
from jrcasd.formats.importers.assumptions import Assumptions, Model
from jrcasd.formats.importers.survey import Survey


def contents(scenario: pb.Scenario) -> str:
    def directed(wired: bool) -> int:
        return sum(1 + link.two_way for link in scenario.links if link.wired == wired)

    counts = {
        "node": len(scenario.nodes),
        "gateway": sum(node.gateway for node in scenario.nodes),
        "directed radio link": directed(False),
        "directed wired link": directed(True),
        "demand": len(scenario.demands),
    }
    return ", ".join(f"{count:,} {what}{'s' * (count != 1)}" for what, count in counts.items())


def assumptions(scenario: pb.Scenario, survey: Survey, assumed: Assumptions) -> Iterator[str]:
    yield from survey.assumed
    unrated = {reading.wired for reading in survey.readings if reading.capacity_mbps is None}
    if False in unrated:
        yield f"radio links carry {assumed.capacity:g} Mb/s times their quality (--capacity)"
    if True in unrated:
        rate = assumed.wired_capacity
        yield f"wired links carry {rate:g} Mb/s times their quality (--wired-capacity)"
    if not all(site.radios for site in survey.sites.values()):
        seen = any(site.interfaces or site.described or site.tied for site in survey.sites.values())
        count = assumed.radios or ("as many as the file shows in use" if seen else 1)
        yield f"radios at each node: {count} (--radios)"
    yield f"channels {', '.join(map(str, assumed.channels))} (--channels)"
    yield from _interference(assumed)
    if survey.demands is None:
        yield (
            f"each node but the gateways asks for {assumed.download:g} Mb/s from a gateway "
            f"(--download) and {assumed.upload:g} Mb/s to one (--upload)"
        )
    yield f"the objective is {assumed.objective} (--objective)"
    yield (
        f"a frame of {scenario.frame.slots} slots (--slots) of {assumed.slot_microseconds} "
        f"microseconds (--slot-microseconds), {assumed.reserved_slots} reserved (--reserved-slots)"
    )


def _interference(assumed: Assumptions) -> Iterator[str]:
    yield f"{assumed.interference} interference (--interference)"
    if assumed.interference in (Model.PROTOCOL, Model.TRANSMITTER):
        yield f"a guard of {assumed.guard:g} (--guard)"
    if assumed.interference is Model.SINR:
        yield (
            f"radios send at {assumed.tx_power:g} dBm (--tx-power) and need {assumed.min_sinr:g} "
            f"dB (--min-sinr) over noise of {assumed.noise:g} dBm (--noise)"
        )
        yield (
            f"an unmeasured loss is {assumed.reference_loss:g} dB at 1 m (--reference-loss), with "
            f"exponent {assumed.path_loss_exponent:g} (--path-loss-exponent)"
        )
    if assumed.beamwidth != 360 and assumed.interference in (Model.SINR, Model.PROTOCOL):
        yield (
            f"beams are {assumed.beamwidth:g} degrees wide (--beamwidth) and "
            f"{assumed.sidelobe_loss:g} dB weaker outside (--sidelobe-loss)"
        )
