from jrcasd.engine.plan_encoder import Encoded
from jrcasd.engine.proposal import figures_of
from jrcasd.planning import planners
from jrcasd.planning.options import Options
from tests.support.scenarios import chain, demand, network


def test_a_proposal_names_the_guarantees_that_it_wins_and_loses():
    def planned(first):
        calls = [
            demand("n0", "n1", 8, id=name, guaranteedMbps=8, priority=int(name == first))
            for name in ("a", "b")
        ]
        return (mesh := network(chain(2, demands=calls))), planners.plan(mesh, Options(rounds=1))

    (_, in_force), (mesh, better) = planned("a"), planned("b")
    proposal = figures_of(mesh, in_force, better, Encoded())
    assert (proposal.guarantees_won, proposal.guarantees_lost) == (["b"], ["a"])
