"""Opening the first format, which has a request and no imputation model.

The model is built again, with `rules` making the choices that its release made. A question that has no rule
here was not asked then, and gets its neutral answer. Never change these rules.

Cells are found by column and the trace by name, so neither depends on how today's sweeps are ordered.
"""

from collections.abc import Sequence

import numpy as np

from lacunar.data.columns import Column
from lacunar.data.table import Table
from lacunar.errors import collected_warnings
from lacunar.files.saved import arrow, released_formulas, requests
from lacunar.files.saved.archive import Archive, split
from lacunar.formula.design import Design
from lacunar.formula.syntax import Token, nesting, quote, tokenize
from lacunar.imputation.options import JOINT_METHODS, Request
from lacunar.imputation.resolve import resolve, transformations
from lacunar.imputation.resolve.choices import Chooser, Rules
from lacunar.imputation.resolve.choose import defaults, predictors, roles
from lacunar.imputation.resolve.variables import Regressand, Variable, Variables
from lacunar.imputation.run.chains import Chains
from lacunar.imputation.run.schedule import Schedule
from lacunar.imputation.run.steps import Watched
from lacunar.imputation.setup import Setup
from lacunar.models.base.compiled import Compiled
from lacunar.models.base.model import MODELS
from lacunar.native import Array, Json
from lacunar.submodels.families import Bounds

_STEPS = {"recentre": "recentring", "stretch": "interweaving", "align": "alignment", "set": "assign"}


def read(file: Archive) -> tuple[Setup, Chains]:
    run = file.run
    if model := run["request"]["model"]:
        model["name"] = {kind.__name__: name for name, kind in MODELS.items()}[model["class"]]
    _rewrite_nestings(run["request"])
    request = requests.from_json(run["request"])
    table = Table(arrow.from_bytes(file.take("data.arrow"), run["frame"]))
    request = released_formulas.rewritten(request, table.frame)
    with collected_warnings():
        setup = Setup.of(resolve(table, request, Chooser(rules=rules(request))))
    chains = Chains(
        int(run["seed"]),
        _cells(setup, run["columns"], file.array("cells")),
        _memory(setup.schedule, run, file.array("memory")),
        _watched(setup.schedule, run["watched"]),
        file.array("trace"),
        redundant=_redundant(setup.schedule, run),
    )
    return setup, chains


def rules(request: Request) -> Rules:
    def method(variables: Variables, variable: Variable, observed: Array, _: bool) -> str:
        compiled, is_bounded = variables.compiled, variable.conditional.bounds is not None
        if len(np.unique(observed)) <= 2 and not is_bounded:
            return "binomial"
        if variable.role == "event" or defaults.holds_levels(variable, compiled):
            return "ordinal" if variable.column.ordered else "multinomial"
        if request.method == "fcs" and not is_bounded and (compiled is None or compiled.allows_pmm):
            return "pmm"
        return "lognormal" if transformations.logarithm(variable, compiled) else "gaussian"

    def domain(variable: Variable, compiled: Compiled | None) -> Bounds:
        """Only a root or logarithm of the bare column counted, and not under a joint method."""
        lines = [] if request.method in JOINT_METHODS else transformations.non_negative(variable, compiled)
        return transformations.domain(variable, [line for line in lines if line == variable.value])

    def role(column: Column, _: bool) -> str:
        is_a_label = len(column.levels) > min(100, max(len(column.values) / 2, 5))
        return "label" if is_a_label and not column.incomplete else "predictor"

    def most_slopes(regressand: Regressand, design: Design) -> int | None:
        return max(regressand.observed - 2, 0) // 2 if len(design) > max(regressand.observed - 3, 1) else None

    return {
        defaults.method: method,
        defaults.domain: domain,
        roles.role: role,
        roles.level: lambda column, levels: int(levels[0].is_constant(column.values)),
        roles.are_few: lambda strata: len(strata) <= 20,
        predictors.most_slopes: most_slopes,
    }


def _rewrite_nestings(request: Json) -> None:
    """Between terms, that release read `b %in% a` as `a / b`, and gave it the precedence of `/`."""
    model = request["model"]["fields"] if request["model"] else {}
    for fields in (model, *request["missingness"].values(), *request["conditionals"].values()):
        for name in ("formula", "incidence", "random", "membership", "predictors"):
            if "%in%" in (fields.get(name) or ""):
                tokens = tokenize(fields[name])
                first = next((place + 1 for place, token in enumerate(tokens) if token.is_symbol("~")), 0)
                if (right := _nested(tokens[first:])) != list(tokens[first:]):
                    words = (
                        quote(t.text) if t.kind == "quoted" else t.text for t in (*tokens[:first], *right)
                    )
                    fields[name] = " ".join(words)


def _nested(tokens: Sequence[Token]) -> list[Token]:
    opening, slash, closing = (Token("symbol", text) for text in "(/)")
    depths, place = nesting(tuple(tokens)), 0
    # The terms that are finished; the one being read; and what was before a `%in%` in it.
    done: list[Token] = []
    term: list[Token] = []
    inner: list[Token] = []
    while place <= len(tokens):
        token = tokens[place] if place < len(tokens) else Token("symbol", "+")
        if token.is_symbol("("):
            end = depths.index(depths[place] - 1, place)
            is_call = place > 0 and tokens[place - 1].kind == "name"
            within = tokens[place + 1 : end]
            term, place = [*term, opening, *(within if is_call else _nested(within)), closing], end + 1
            continue
        if inner and token.is_symbol("+", "-", "*", "/", "%in%"):
            term, inner = [opening, opening, *term, closing, slash, opening, *inner, closing, closing], []
        if token.is_symbol("%in%"):
            term, inner = [], term
        elif token.is_symbol("+", "-"):
            done, term = [*done, *term, token], []
        else:
            term.append(token)
        place += 1
    return done[:-1]


def _cells(setup: Setup, layout: Json, cells: Array) -> Array:
    """`layout` has each block's column name, whether that is the frame's, and its length."""
    blocks = dict(zip(map(tuple, layout), split(cells, [size for *_, size in layout]), strict=True))
    ordered = [cells[:, :0]]
    for number in setup.model.gapped:
        column, gaps = setup.model.columns[number], setup.chain_table[number].gaps
        ordered.append(blocks[column.name, column.origin != "working", len(gaps)])
    return np.concatenate(ordered, axis=1)


def _watched(schedule: Schedule, names: list[str]) -> tuple[Watched, ...]:
    today = {value.name: value for value in schedule.watched}
    return tuple(today.get(name, Watched(str(name))) for name in names)


def _memory(schedule: Schedule, run: Json, memory: Array) -> list[Array]:
    if tuple(_STEPS.get(step, step) for step in run["steps"]) != schedule.signature:
        return [np.zeros(0)] * len(memory)
    packed = [memory[:, :0]]
    for kept in split(memory, run["memory"]):
        packed += [np.full((len(memory), 1), kept.shape[1]), kept]
    return list(np.concatenate(packed, axis=1))


def _redundant(schedule: Schedule, run: Json) -> frozenset[tuple[str, str]]:
    """The file numbers its submodels, and describes each as a signature does, after the steps."""
    described = run["steps"][len(run["memory"]) :]
    today = dict(zip(schedule.signature[len(schedule.sweep) :], schedule.submodels, strict=True))
    pairs = ((today.get(described[number]), feature) for number, feature in run["redundant"])
    return frozenset(
        (submodel.label, submodel.design.names[feature]) for submodel, feature in pairs if submodel
    )
