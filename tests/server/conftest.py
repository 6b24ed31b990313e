import pytest

from tests.support.daemon import Daemon


@pytest.fixture(scope="module")
def shared_daemon(tmp_path_factory):
    """Its subscribers answer nothing, and are not to be pinned for that on a slow machine."""
    with Daemon(tmp_path_factory.mktemp("daemon"), "--node-timeout", 600) as daemon:
        yield daemon
        assert daemon.metrics()['jrcas_errors_total{kind="internal"}'] == 0
        assert daemon.stop() == 0
        assert "Traceback" not in daemon.output()
