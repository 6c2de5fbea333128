"""Drawing columns that nearly restate each other as a block: each without the later ones that are missing.

That is one draw from p(a) p(b | a), in place of a crawl between p(a | b) and p(b | a).
"""

from typing import NamedTuple

from lacunar.data.columns import MOST_LEVELS
from lacunar.formula import expr
from lacunar.formula.expr import Expr
from lacunar.imputation.resolve.choose import blocks as choose
from lacunar.imputation.resolve.variables import Variable, Variables


class Block(NamedTuple):
    # In the order in which they are drawn.
    members: list[Variable]
    # The sets of members that are drawn together, on the rows where just those are missing.
    patterns: list[list[Variable]]

    def shortcuts(self, variable: Variable) -> dict[tuple[Variable, ...], Expr]:
        """Each set of later members that it is drawn without, and the rows on which it is."""
        found: dict[tuple[Variable, ...], list[Expr]] = {}
        for pattern in (pattern for pattern in self.patterns if variable in pattern[:-1]):
            marks = (
                (expr.missing if other in pattern else expr.observed)(other.number) for other in self.members
            )
            found.setdefault(tuple(pattern[pattern.index(variable) + 1 :]), []).append(expr.product(*marks))
        return {later: expr.total(*rows) for later, rows in found.items()}


def among(variables: Variables, candidates: list[Variable]) -> list[Block]:
    table, by_name = (
        variables.table,
        {variable.name: variable for variable in candidates if _is_related(variable)},
    )
    if len(by_name) < 2:
        return []
    evidence = (
        table,
        list(by_name.values()),
        list(filter(_is_related, variables.having("covariate", "auxiliary"))),
    )
    chosen = variables.chooser.ask(choose.find, (), *evidence)
    blocks = list(chosen.seen if table.expected is None else chosen.unseen)
    if new := [name for name in table.newly_incomplete if name in by_name]:
        for block in variables.chooser.ask(choose.find, new, *evidence).unseen:
            if not set(new).isdisjoint(block.members):
                blocks = [*(old for old in blocks if set(old.members).isdisjoint(block.members)), block]
    return [
        Block(
            [by_name[name] for name in block.members],
            [[by_name[n] for n in names] for names in block.patterns],
        )
        for block in blocks
        if by_name.keys() >= set(block.members)
    ]


def _is_related(variable: Variable) -> bool:
    """Whether it has features to correlate: an identifier has none, and a register's codes too many."""
    return 0 < len(variable.effects) < MOST_LEVELS


def side_by_side(order: list[Variable], blocks: list[Block]) -> list[Variable]:
    """Each block takes the place of its last member, as nothing may read it when it is half drawn."""
    for block in blocks:
        last = max(map(order.index, block.members))
        earlier = (variable for variable in order[:last] if variable not in block.members)
        order = [*earlier, *block.members, *order[last + 1 :]]
    return order
