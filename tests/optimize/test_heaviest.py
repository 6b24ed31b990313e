import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jrcasd.planning.core.budget import Budget
from jrcasd.planning.optimize.bounds.max_weight_independent_set import MaxWeightSet


def random_instance(seed, arcs=11):
    rng = np.random.default_rng(seed)
    affectance = rng.random((arcs, arcs)) ** 3 * rng.choice([0, 0.4, 1])
    rivals = rng.random((arcs, arcs)) < rng.choice([0, 0.1, 0.3])
    affectance[rivals | rivals.T | np.eye(arcs, dtype=bool)] = np.inf
    return affectance.astype(np.float32), rng.random(arcs) * (rng.random(arcs) < 0.9)


def in_the_plane(seed, arcs):
    """Links under SINR, each worth about the ground that it covers."""
    rng = np.random.default_rng(seed)
    sender, length = rng.random(arcs) + 1j * rng.random(arcs), rng.uniform(0.06, 0.2, arcs)
    receiver = sender + length * np.exp(2j * np.pi * rng.random(arcs))
    affectance = 10 * (length / np.abs(sender[:, None] - receiver)) ** 3
    affectance[(affectance > 1) | (affectance.T > 1)] = np.inf
    return affectance.astype(np.float32), length * rng.uniform(0.8, 1.2, arcs)


def fits(affectance, arcs):
    among = affectance[np.ix_(arcs, arcs)]
    np.fill_diagonal(among, 0)
    return (among.sum(axis=0) <= 1).all()


def heaviest_of_all(affectance, weight, members=(), candidates=None):
    candidates = range(len(weight)) if candidates is None else candidates
    left = [arc for arc in candidates if fits(affectance, [*members, arc])]
    grown = (
        heaviest_of_all(affectance, weight, (*members, arc), left[at + 1 :])
        for at, arc in enumerate(left)
    )
    return max(grown, default=weight[list(members)].sum())


def searched(affectance, weight, visits=np.inf, budget=None, known=0.0):
    heaviest = MaxWeightSet(affectance, weight, known, len(weight))
    heaviest.lower_ceiling(np.inf, visits, budget or Budget())
    return heaviest


def assert_exact(affectance, weight):
    found, best = searched(affectance, weight), heaviest_of_all(affectance, weight)
    assert fits(affectance, found.arcs)
    assert weight[found.arcs].sum() == pytest.approx(best)
    assert best <= found.ceiling == pytest.approx(best)


@given(st.integers(0, 10**6))
def test_the_heaviest_set_is_found_and_proven(seed):
    assert_exact(*random_instance(seed))


@pytest.mark.parametrize("seed", range(8))
def test_it_is_so_where_interference_adds_up(seed):
    assert_exact(*in_the_plane(seed, 30))


@pytest.mark.parametrize("seed", range(8))
def test_it_is_so_where_only_sums_exclude(seed):
    rng = np.random.default_rng(seed)
    affectance = (rng.uniform(0.1, 0.4, (13, 13)) * rng.uniform(0.5, 1.5, 13)).astype(np.float32)
    np.fill_diagonal(affectance, np.inf)
    assert_exact(affectance, rng.uniform(0.5, 1, 13))


def test_tolerances_shorten_a_proof_that_cliques_cannot():
    """Any five of these fit and no six do, which cliques see only beside four members."""
    affectance = np.full((60, 60), 0.24, np.float32)
    np.fill_diagonal(affectance, np.inf)
    heaviest = searched(affectance, np.ones(60), visits=60_000, known=5.0)
    assert 5 <= heaviest.ceiling <= 8.01


def test_less_work_proves_a_higher_ceiling():
    instance = in_the_plane(0, 110)
    exact = searched(*instance)
    assert exact.ceiling < searched(*instance, visits=4000).ceiling < np.inf
    assert exact.ceiling == pytest.approx(instance[1][exact.arcs].sum())


def test_a_known_set_is_not_found_again():
    instance = in_the_plane(1, 30)
    best = heaviest_of_all(*instance)
    found = searched(*instance, known=best * (1 + 1e-9))
    assert not len(found.arcs)
    assert found.ceiling == pytest.approx(best)


def test_a_search_cut_short_proves_nothing():
    assert searched(*random_instance(0), budget=Budget(should_stop=lambda: True)).ceiling == np.inf
