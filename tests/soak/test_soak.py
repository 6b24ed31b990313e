import asyncio

import pytest

from benchmarks.soak.__main__ import summary
from benchmarks.soak.run import Settings, soak

pytestmark = pytest.mark.slow


def test_a_short_soak_breaks_no_promise(tmp_path):
    settings = Settings(nodes=40, seconds=5, faults_per_second=4, node_timeout=8)
    outcome = asyncio.run(soak(settings, tmp_path, print))
    assert outcome.faults == []
    assert {"planner killed", "daemon killed", "link lost and back"} <= set(outcome.events)
    assert outcome.reports_acknowledged and outcome.tables > 2 * settings.nodes
    assert max(outcome.memory.daemon_mib) and max(outcome.memory.planner_mib)
    assert "| collisions | 0 |" in summary(settings, outcome)
