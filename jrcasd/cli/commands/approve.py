"""`jrcasd approve`: publish a proposal."""

from jrcasd.cli.support.changes import ProposalId, tell_published
from jrcasd.cli.support.connect import Connection, connect
from jrcasd.cli.support.options import AsJson


def command(connection: Connection, proposal: ProposalId, as_json: AsJson = False) -> None:
    """Publish the better plan that waits, repaired for any changes since it was found."""
    with connect(connection) as operator:
        tell_published(operator.approve(proposal), as_json)
