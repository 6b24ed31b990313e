"""`jrcasd reject`: turn a proposal down."""

from jrcasd.cli.support.changes import ProposalId, Telling, tell_outcome
from jrcasd.cli.support.connect import Connection, connect


def command(telling: Telling, connection: Connection, proposal: ProposalId) -> None:
    """Turn down the better plan that waits. Only a still better one is proposed next."""
    with connect(connection) as operator:
        tell_outcome(operator, f"Rejected proposal {proposal}", operator.reject(proposal), telling)
