"""The reference checker, which has no code in common with the project."""

import runpy
from functools import cache

from google.protobuf.json_format import MessageToDict

from jrcasd.formats.codec.plan import plan_message
from tests.support import needs


@cache
def reference():
    """The names that check_plan.py defines."""
    return runpy.run_path(str(needs.shared("check_plan.py")))


def judge(scenario, network, plan):
    """(faults, figures) for a scenario given as a dictionary or a message."""
    fields = scenario if isinstance(scenario, dict) else MessageToDict(scenario)
    return reference()["check"](fields, MessageToDict(plan_message(network, plan)))
