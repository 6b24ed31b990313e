"""Client of the jrcasd mesh controller: the agent for routers, and the operator's client.

Names load on first use, so that importing the messages in `jrcas.v1` does not import grpc.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jrcas._agent import Agent
    from jrcas._connection import ControllerError, Tls
    from jrcas._drivers import CommandDriver, FileDriver
    from jrcas._operator import Operator
    from jrcas._routes import RouteDriver
    from jrcas._wifi import WifiDriver

__all__ = [
    "Agent",
    "CommandDriver",
    "ControllerError",
    "FileDriver",
    "Operator",
    "RouteDriver",
    "Tls",
    "WifiDriver",
]

_MODULES = {
    "Agent": "_agent",
    "CommandDriver": "_drivers",
    "ControllerError": "_connection",
    "FileDriver": "_drivers",
    "Operator": "_operator",
    "RouteDriver": "_routes",
    "Tls": "_connection",
    "WifiDriver": "_wifi",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module 'jrcas' has no attribute {name!r}")
    return getattr(importlib.import_module(f"jrcas.{_MODULES[name]}"), name)
