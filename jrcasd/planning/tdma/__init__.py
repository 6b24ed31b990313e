"""The shortest TDMA frame for given needs."""

from jrcasd.planning.tdma.shortest_frame import ShortestFrame, shortest_frame

__all__ = ["ShortestFrame", "shortest_frame"]
