"""Whatever a release offered still exists, and takes the same calls."""

import json
import pickle
from pathlib import Path

import pytest

import lacunar as lc
from released.record import interface

RELEASES = sorted(Path(__file__).parent.glob("*.json"))
_VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")


def positional(parameters):
    return [one["name"] for one in parameters if one["kind"].startswith("POSITIONAL")]


def breaks(old, new):
    """How a program written for the `old` description could fail under the `new` one."""
    for part in ("bases", "choices"):
        if lost := set(old.get(part, ())) - set(new.get(part, ())):
            yield f"lost the {part} {sorted(lost)}"
    before, now = old.get("parameters"), new.get("parameters", [])
    if before is None:
        return
    if positional(now)[: len(positional(before))] != positional(before):
        yield "changed its positional parameters"
    by_name = {one["name"]: one for one in now}
    for one in before:
        today = by_name.pop(one["name"], None)
        if today is None:
            yield f"lost {one['name']}"
        elif "default" in one and today.get("default") != one["default"]:
            yield f"changed the default of {one['name']}"
    for name, one in by_name.items():
        if "default" not in one and one["kind"] not in _VARIADIC:
            yield f"now requires {name}"


@pytest.mark.parametrize("path", RELEASES, ids=lambda path: path.stem)
def test_every_released_name_takes_the_same_calls(path):
    released, today = json.loads(path.read_text()), interface()
    assert not released.keys() - today.keys()
    assert not [f"{name} {how}" for name, old in released.items() for how in breaks(old, today[name])]


def test_the_comparison_sees_each_kind_of_break():
    data, m = ({"name": name, "kind": "POSITIONAL_OR_KEYWORD"} for name in ("data", "m"))
    old = {"parameters": [data, m | {"default": "20"}]}
    assert not list(breaks(old, {"parameters": [*old["parameters"], data | {"name": "x", "default": "1"}]}))
    for changed in ([data], [m, data], [data, m], [*old["parameters"], data | {"name": "x"}]):
        assert list(breaks(old, {"parameters": changed}))


def test_a_pooled_fit_keeps_the_attributes_that_it_sets_itself(air):
    pooled = lc.impute(air, lc.GLM("Ozone ~ Wind"), m=3, seed=1).fit()
    assert (pooled.m, len(pooled.fits), pooled.df_complete) == (3, 3, 151)


def test_models_and_options_that_a_release_pickled_still_open():
    models = pickle.loads((Path(__file__).parent / "d775ef7" / "models.pickle").read_bytes())
    assert len({type(model) for model in models}) == 12
    assert all(type(model) is getattr(lc, type(model).__name__) for model in models)
    assert models[0] == lc.GLM("y ~ x")
