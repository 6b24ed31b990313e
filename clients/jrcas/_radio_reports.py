"""From a node's radios, as `iw` shows them, to its reports. Both agents' readings come here."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from jrcas._neighbours import Neighbours
from jrcas._readers.radios import Radio, band_of
from jrcas.v1.mesh_service_pb2 import Heard, ReportTopologyRequest
from jrcas.v1.scenario_pb2 import Link, Node
from jrcas.v1.status_pb2 import RadioState

_NO_CHANNEL = 0  # an empty list would allow all, and Wi-Fi has no such channel


@dataclass(frozen=True)
class Radios:
    each: Sequence[Radio]  # by number
    peers: Mapping[str, str] = field(default_factory=dict)  # node ids, by `address_key`
    directional: Collection[str] = ()  # names
    without_radar_detection: Collection[str] = ()

    def add_to(self, report: ReportTopologyRequest, others: Neighbours) -> None:
        """What the report holds already wins, then what `iw` measured, then the `others`."""
        node = report.node
        if any(radio.own_channels for radio in self.each):
            self._add_specs(node)
            report.tuned_channels.extend(radio.interface.channel for radio in self.each)
        links = self._links(node)
        measured = {link.target for link in links}
        heard = measured | {peer for peer, wired in others if not wired}
        for (peer, wired), mbps in others.items():
            if mbps if wired else peer not in measured:  # a dead radio link still interferes
                flavor = "wired" * (wired and peer in heard)
                links.append(Link(target=peer, capacity_mbps=mbps, wired=wired, flavor=flavor))
        told = {node.id, *(link.target for link in report.links)}
        for link in sorted(links, key=lambda link: (link.target, link.wired, link.flavor)):
            if link.target not in told:
                link.source = node.id
                report.links.append(link)
        if self.each:
            # A station dump lists whom the radio hears. The other sources' neighbours are believed.
            heard.update(report.heard.nodes, (x.target for x in report.links if not x.wired))
            report.heard.CopyFrom(Heard(nodes=sorted(heard)))

    def states(self) -> list[RadioState]:
        return [
            RadioState(
                name=radio.name,
                channel=radio.interface.channel,
                bands=dict.fromkeys(band_of(c.mhz) for c in radio.channels if c.is_permitted),
                barred_channels=[each.number for each in radio.own_channels if each.is_barred],
                busy=radio.busy,
                noise_dbm=radio.noise_dbm,
                signals_dbm={
                    self.peers.get(address, address): dbm
                    for address, dbm in radio.signals_dbm.items()
                    if address in radio.capacities_mbps
                },
            )
            for radio in self.each
        ]

    def _owner(self, number: int) -> int:
        """Interfaces on one piece of hardware are one radio: the first of them."""
        phys = [radio.interface.phy for radio in self.each]
        return number if phys[number] is None else phys.index(phys[number])

    def _add_specs(self, node: Node) -> None:
        for number, radio in enumerate(self.each[: node.radios or None]):
            specs = node.radio_specs
            spec = specs[number] if number < len(specs) else specs.add()
            spec.name = spec.name or radio.name
            if radio.is_gone or self._owner(number) != number:
                spec.allowed_channels[:] = [_NO_CHANNEL]
            elif radio.own_channels:
                listens = radio.name not in self.without_radar_detection
                usable = {each.number for each in radio.usable_channels(listens)}
                both = usable.intersection(spec.allowed_channels or usable)
                spec.allowed_channels[:] = sorted(both) or [_NO_CHANNEL]

    def _links(self, node: Node) -> list[Link]:
        """One to each neighbour in each band. A radio that shares its band with another does not
        own its links, unless it is directional: the other could reach the same neighbours."""
        owners = {self._owner(number) for number in range(len(self.each))}
        bands = Counter(self.each[number].band for number in owners)
        count = node.radios or len(node.radio_specs)
        knows_all = "" not in bands and count == len(self.each)
        best: dict[tuple[str, str], Link] = {}
        for number, radio in enumerate(self.each):
            owner, is_aimed = self._owner(number), radio.name in self.directional
            flavor = radio.name if is_aimed else radio.band * (len(bands) > 1)
            is_alone = knows_all and len(bands) > 1 and bands[radio.band] == 1
            for address, mbps in radio.capacities_mbps.items():
                link = Link(
                    target=self.peers.get(address, address),
                    capacity_mbps=float(f"{mbps:.3g}"),
                    flavor=flavor,
                    channels=[each.number for each in radio.own_channels],
                    source_radio=owner if (is_aimed or is_alone) and owner < count else None,
                )
                if link.capacity_mbps >= best.get((link.target, flavor), link).capacity_mbps:
                    best[link.target, flavor] = link
        return list(best.values())
