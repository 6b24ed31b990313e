"""Planned scenarios to ask questions about."""

from jrcasd.insight.situation import Situation
from jrcasd.planning import planners
from jrcasd.planning.options import Options
from jrcasd.verify import require_valid
from tests.support import scenarios
from tests.support.scenarios import channels, demand, link, node

# The rounds set the work; the limit is only out of the way.
EFFORT = Options(time_limit_seconds=600, rounds=2, threads=1)


def planned(fields, options=EFFORT):
    scenario, network = scenarios.scenario(fields), scenarios.network(fields)
    plan = planners.plan(network, options)
    require_valid(network, plan)
    return Situation(scenario, network, plan)


def relay(**fields):
    """a - hub - b. The hub's one radio must hear and send, so b gets 5 of the links' 10 Mb/s."""
    return {
        "name": "relay",
        "frame": {"slots": 12},
        "channels": channels(2),
        "nodes": [node("a", radios=2), node("hub"), node("b", radios=2)],
        "links": [link("a", "hub"), link("hub", "b")],
        "demands": [demand("a", "b", 20)],
        **fields,
    }
