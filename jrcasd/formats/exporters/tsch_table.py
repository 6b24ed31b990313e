"""A TSCH schedule, apart from how it is written."""

from dataclasses import dataclass
from typing import NamedTuple

TX, RX, SHARED = 1, 2, 4


class TschLink(NamedTuple):
    timeslot: int
    channel_offset: int
    options: int
    neighbor: int | None  # a node's index; None: everyone


@dataclass(frozen=True)
class Slotframe:
    size: int
    hopping_sequence: tuple[int, ...]
    ids: tuple[str, ...]
    links: list[list[TschLink]]  # of each node

    @property
    def most_links(self) -> int:
        return max(map(len, self.links))

    @property
    def most_neighbors(self) -> int:
        return max(len({link.neighbor for link in links} - {None}) for links in self.links)
