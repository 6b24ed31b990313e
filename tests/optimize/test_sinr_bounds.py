"""Bounds from independent sets, on any region and under any penalty, against brute force."""

import random

import numpy as np
import pytest
import scipy.sparse as sp

from benchmarks.synthetic import random_scenario
from jrcasd.model.delta import NetworkDelta
from jrcasd.planning import planners
from jrcasd.planning.core.budget import Budget
from jrcasd.planning.core.problem_data import ProblemData
from jrcasd.planning.optimize.bounds import prover
from jrcasd.planning.optimize.bounds.column_generation import ColumnGeneration
from jrcasd.planning.optimize.bounds.region import crowded_region
from jrcasd.planning.optimize.bounds.upper_bound import relaxed
from jrcasd.planning.optimize.repair.certificate import Certificate
from jrcasd.planning.optimize.repair.resident_schedule import ResidentSchedule
from jrcasd.planning.options import Options
from jrcasd.planning.problem import Problem
from tests.support import brute_force
from tests.support.changes import changed_rows
from tests.support.scenarios import demand, link, network, node

LINKS = 6


def ring_of_links(seed, acknowledged=False, apart_mhz=40, bands=False):
    """Links that point inward. Any two can share a cell, and the sum of all is too loud."""
    rng, nodes, links = random.Random(seed), [], []
    for nth in range(LINKS):
        sender = 28 * np.exp(2j * np.pi * nth / LINKS)
        receiver = sender * (1 - rng.uniform(0.3, 0.36) * np.exp(1j * rng.uniform(-0.3, 0.3)))
        for name, place in (f"s{nth}", sender), (f"r{nth}", receiver):
            nodes.append(node(name, place.real, place.imag, radios=2))
        band = {"channels": [rng.choice([1, 2])]} if bands and nth % 2 else {}
        links.append(link(f"s{nth}", f"r{nth}", twoWay=False, **band))
    return network(
        {
            "channels": [
                {"id": n, "centerMhz": 2400 + apart_mhz * n, "widthMhz": 20} for n in (1, 2)
            ],
            "interference": {"sinr": {"minSinrDb": 10}, "acknowledged": acknowledged},
            "policy": {"objective": "OBJECTIVE_THROUGHPUT" if seed % 2 else "OBJECTIVE_FAIR"},
            "nodes": nodes,
            "links": links,
            "demands": [demand(f"s{nth}", f"r{nth}", 30) for nth in range(LINKS)],
        }
    )


def proof_of(mesh, region=range(LINKS), penalty=0.0):
    relaxation = relaxed(Problem(mesh), Budget(), 4)
    generation = ColumnGeneration(relaxation.data, relaxation.lagrangian, np.array(region))
    generation.penalise(penalty)
    generation.advance(100, Budget())
    return generation.prove(np.inf, np.inf, Budget())


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    "kind", [{}, {"acknowledged": True}, {"apart_mhz": 10}, {"bands": True}], ids=str
)
def test_no_region_or_penalty_takes_the_bound_under_the_optimum(kind, seed):
    best = brute_force.optimum(mesh := ring_of_links(seed, **kind), whole_slots=False)
    for region, penalty in (range(LINKS), 0), (range(LINKS), 2), ([0, 2, 3, 4], 0), ([1, 2], 1):
        assert proof_of(mesh, region, penalty).bound >= best * (1 - 1e-6)


@pytest.mark.parametrize("seed", range(2))
def test_it_comes_close_where_cliques_do_not(seed):
    best = brute_force.optimum(mesh := ring_of_links(seed), whole_slots=False)
    assert proof_of(mesh).bound < 1.03 * best < relaxed(Problem(mesh), Budget()).proof.bound


@pytest.mark.parametrize("seed", range(4))
def test_a_regions_proof_holds_through_changes(seed):
    first = mesh = ring_of_links(seed, acknowledged=seed > 1)
    proof, resident, rng = proof_of(mesh, range(5)), ResidentSchedule(mesh), random.Random(seed)
    rows = sp.csr_array(proof.cell_prices[None])
    certificate = Certificate(ProblemData(Problem(mesh)), rows, proof.budget)
    for _ in range(4):
        delta = NetworkDelta.between(mesh, changed := changed_rows(mesh, first, rng))
        if not len(delta.nodes.at):  # a repair would drop the certificate
            mesh, (altered, change) = changed, resident.follow(delta)
            bound = certificate.follow(resident.data, altered, change.parted)
            assert bound >= brute_force.optimum(mesh, whole_slots=False) * (1 - 1e-6)


def crowd_and_outskirts():
    """Two meshes out of each other's range, of which only the first is busy."""
    fields = random_scenario(30, model="sinr", channels=1, radios=1, slots=30)
    for nth in range(30):
        fields.nodes.add(id=f"far{nth}", radios=1).position.x = 1000 + 10 * nth
        if nth:
            ends = {"source": f"far{nth - 1}", "target": f"far{nth}"}
            fields.links.add(**ends, capacity_mbps=1, two_way=True)
    return network(fields)


def test_the_region_is_where_the_prices_are():
    relaxation = relaxed(Problem(crowd_and_outskirts()), Budget())
    crowd = np.flatnonzero(relaxation.data.graph.tail < 30)
    assert crowded_region(relaxation.lagrangian, len(crowd)).tolist() == crowd.tolist()
    assert not len(crowded_region(relaxation.lagrangian, 3))


def test_a_mesh_too_large_for_one_search_is_proven_on_its_region(monkeypatch):
    mesh = crowd_and_outskirts()
    monkeypatch.setattr(prover, "_MOST_ARCS", len(mesh.links) - 1)
    monkeypatch.setattr(prover, "_REGION_ARCS", len(mesh.links) - 58)
    summary = planners.plan(mesh, Options(rounds=4)).summary
    by_cliques = relaxed(Problem(mesh), Budget(), 30).proof.bound
    assert summary.value <= summary.upper_bound < 0.97 * by_cliques
