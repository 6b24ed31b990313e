"""The benchmarks' meshes, by name. All are generated, except the real networks."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TypeAlias

from benchmarks import exact
from benchmarks.record import ROOT
from benchmarks.rig.meshes import access_mesh
from benchmarks.synthetic import random_scenario
from jrcas.v1.scenario_pb2 import Scenario
from jrcasd.formats.codec.scenario import read_scenario

_Makers: TypeAlias = dict[str, Callable[[], Scenario]]

SMALL_NODES = 200
_FOR_THE_LAST_PERCENT = "study-sinr-", "access-1000-sinr"  # as their targets for the gap ask
_MODELS = "secondary", "sinr"
_few = partial(random_scenario, channels=3, radios=2)
_SMALL: _Makers = {
    **{f"access-{model}": partial(access_mesh, 100, model=model) for model in _MODELS},
    "clusters": partial(_few, layout="clusters"),
    **{
        f"model-{model}": partial(_few, model=model)
        for model in ("primary", "protocol", "transmitter")
    },
    **{f"single-path-{model}": partial(_few, model=model, single_path=True) for model in _MODELS},
    **{
        f"static-{model}": partial(
            _few, model=model, channels=6, objective="throughput", static_channels=True
        )
        for model in _MODELS
    },
    **{
        f"study-{model}-k{channels}i{radios}-{objective}": partial(
            random_scenario, model=model, channels=channels, radios=radios, objective=objective
        )
        for model in _MODELS
        for channels, radios in ((15, 10), (15, 2), (3, 2))
        for objective in ("fair", "throughput")
    },
}
_LARGE: _Makers = {
    "pairs-300": partial(random_scenario, 300, objective="throughput"),
    "pairs-1000": partial(random_scenario, 1000, objective="throughput"),
    "access-1000": partial(access_mesh, 1000),
}
_OTHERS: _Makers = {
    "access-1000-sinr": partial(access_mesh, 1000, model="sinr"),
    "access-3000": partial(access_mesh, 3000),
    "access-10000": partial(access_mesh, 10_000),
    **{f"hall-{model}": partial(_few, 140, layout="hall", model=model) for model in _MODELS},
}


def scenario(name: str) -> Scenario:
    if name in exact.MESHES:
        return exact.MESHES[name]().scenario
    if make := (_SMALL | _LARGE | _OTHERS).get(name):
        made = make()
        made.policy.unrestricted_routes |= name.startswith(_FOR_THE_LAST_PERCENT)
        return made
    return read_scenario(real_folder() / f"{name}.json")


def names() -> list[str]:
    return [*exact.MESHES, *_SMALL, *_LARGE, *_OTHERS, *real()]


def small() -> list[str]:
    return [*exact.MESHES, *_SMALL, *filter(_is_small, real())]


def large() -> list[str]:
    return [*_LARGE, *(name for name in real() if not _is_small(name))]


def real() -> list[str]:
    """They are not in this repository, so there may be none."""
    return sorted(file.stem for file in real_folder().glob("real-*.json"))


def real_folder() -> Path:
    return Path(os.environ.get("BENCH_NETWORKS") or ROOT.parent / "shared" / "scenarios")


def _is_small(name: str) -> bool:
    return len(scenario(name).nodes) <= SMALL_NODES
