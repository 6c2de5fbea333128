"""A run's choices are saved as data, and nothing that is later done to the planner's rules reaches them."""

import importlib
import pkgutil
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lacunar as lc
from calls import CALLS
from files.version_2.record import calls
from lacunar.data.table import Table
from lacunar.errors import collected_warnings
from lacunar.imputation import resolve as planner
from lacunar.imputation.resolve.choices import Chooser, Question
from support import SMC_MAY_MISFIT, punched

pytestmark = pytest.mark.filterwarnings("ignore::lacunar.LacunarWarning")

MODULES = [
    importlib.import_module(found.name)
    for found in pkgutil.walk_packages(planner.__path__, f"{planner.__name__}.")
]
QUESTIONS = {value for module in MODULES for value in vars(module).values() if isinstance(value, Question)}
# A limit on what is accepted may only ever rise, and certainty is no matter of degree.
THRESHOLDS = [
    (module, name)
    for module in MODULES
    for name, value in vars(module).items()
    if type(value) in (int, float) and not name.startswith("MOST_") and name not in ("CERTAIN", "PRIOR_SHARE")
]
FILES = {
    f"{path.parent.name}-{path.stem}": path
    for path in sorted((Path(__file__).parents[1] / "files").glob("version_*/*.lacunar"))
}
TODAYS = {
    **CALLS,
    **{
        name: (lambda call=call, **options: lc.impute(*call[:2], **call[2], **options))
        for name, call in calls().items()
    },
}


@cache
def todays(name):
    return TODAYS[name](m=2, iterations=2, seed=1)


def rebuilt(imps):
    setup = imps._setup
    with collected_warnings():
        return planner.resolve(Table(setup.table.frame), setup.request, Chooser(setup.choices)).model


def without_notes(model):
    return replace(model, notes=(), model_notes=())


def alter_thresholds(monkeypatch, factor):
    for module, name in THRESHOLDS:
        value = getattr(module, name)
        monkeypatch.setattr(
            module, name, max(round(value * factor), 1) if type(value) is int else value * factor
        )


def test_thresholds_lie_only_beside_questions():
    assert len(THRESHOLDS) > 60
    assert len({question.name for question in QUESTIONS}) == len(QUESTIONS)
    folders = {module.__name__.split(".")[3] for module, _ in THRESHOLDS}
    assert folders == {"choose", "designs"}


@pytest.mark.parametrize("name", TODAYS)
def test_the_saved_choices_give_the_model_with_no_rule(name, tmp_path, monkeypatch):
    lc.save(todays(name), tmp_path / "run")
    loaded = lc.load(tmp_path / "run")
    assert loaded._setup.choices == todays(name)._setup.choices
    for question in QUESTIONS:
        monkeypatch.setitem(vars(question), "rule", pytest.fail)
    assert without_notes(rebuilt(loaded)) == without_notes(loaded._setup.model)


@pytest.mark.parametrize("name", [name for name in FILES if name.startswith("version_2")])
def test_the_choices_recovered_from_the_second_format_give_its_submodels(name):
    imps = lc.load(FILES[name])
    saved = imps._setup.model
    if not saved.joint:
        for own, theirs in zip(rebuilt(imps).targets, saved.targets, strict=True):
            assert (own.column, own.support, own.factors, own.block) == (
                theirs.column,
                theirs.support,
                theirs.factors,
                theirs.block,
            )
            assert {part.conditional for part in own.parts} == {part.conditional for part in theirs.parts}


def uses(path):
    """All that comes of opening, extending and applying a saved run."""
    imps = lc.load(path)
    runs = [imps, imps.extend(m=1, iterations=1)]
    runs += [] if imps._setup.model.joint else [imps.apply(imps.data, seed=1)]
    return [(str(run), run._chains.cells.tobytes(), run._chains.trace.tobytes()) for run in runs]


@pytest.mark.parametrize("name", [*FILES, *TODAYS])
def test_a_saved_run_opens_extends_and_applies_as_before_under_other_thresholds(name, tmp_path, monkeypatch):
    if (path := FILES.get(name)) is None:
        lc.save(todays(name), path := tmp_path / "run")
    before = uses(path)
    for factor in (0.2, 5):
        with monkeypatch.context() as patch:
            alter_thresholds(patch, factor)
            assert uses(path) == before


@pytest.mark.parametrize("name", ["flexible", "shrinkage", "blocks", "few-clusters", "survey", "identities"])
@SMC_MAY_MISFIT
def test_those_thresholds_do_change_a_new_run(name, monkeypatch):
    # Donors would hide the thresholds of the kernels.
    call = partial(TODAYS[name], m=1, iterations=1, seed=1, method=todays(name)._setup.request.method)
    before = without_notes(call()._setup.model)
    alter_thresholds(monkeypatch, 0.2)
    assert without_notes(call()._setup.model) != before


def test_only_a_column_with_no_choice_gets_todays(air, monkeypatch):
    imps = lc.impute(air, lc.GLM("Temp ~ Ozone + Wind"), m=2, seed=1)
    monkeypatch.setitem(vars(planner.choose.defaults.method), "rule", lambda *_: "lognormal")
    applied = imps.apply(air.assign(Wind=air["Wind"].mask(air.index < 9)), seed=1)
    assert applied.summary()["family"].to_dict() == {"Ozone": "flexible", "Wind": "lognormal"}
    assert applied.notes == []


def drawn_again(applied):
    return [note for note in applied.notes if "drew them again" in note]


@pytest.mark.parametrize("name", TODAYS)
def test_parameters_are_restored_or_said_to_be_drawn_again(name):
    imps = todays(name)
    if imps._setup.model.joint:
        return
    # These depend on the labels of classes, on the shape of a set, or on the centres of features.
    assert bool(drawn_again(imps.apply(imps.data, seed=1))) == (
        name in ("mixture", "matched-fcs", "cure-fcs-bootstrap")
    )
    bare = lc.Imputations(imps._setup, replace(imps._chains, parameters={}))
    # A tree has no parameters.
    assert bool(drawn_again(bare.apply(imps.data, seed=1))) == (name != "trees")


def test_a_regression_that_loses_the_outcome_is_said_to_be_drawn_again(air):
    imps = lc.impute(air, lc.GLM("Temp ~ Ozone + Wind"), method="fcs", m=2, seed=1)
    (note,) = drawn_again(imps.apply(air.drop(columns="Temp"), seed=1))
    assert "the model for 'Ozone'" in note


def test_parameters_are_kept_when_a_new_column_renumbers_the_working_ones(rng):
    site, z = np.arange(600) // 10, rng.normal(size=600)
    data = pd.DataFrame({"z": z, "x": z + rng.normal(size=600), "y": rng.normal(size=600), "site": site})
    imps = lc.impute(punched(data, rng, x=0.2), lc.LinearMixed("y ~ z + x", groups="site"), m=2, seed=1)
    new = data.assign(site=site + 100, y=data["y"].mask(data.index < 5))
    assert not drawn_again(imps.apply(new, seed=1))
