"""Every judgement behind an imputation model, kept as plain data.

Wherever building a model takes a judgement, such as which method suits a column, the builder asks a
`Question`. Only a question's rule may hold a threshold. A run saves the answers, and building again from
them gives the same model whatever has since become of the rules.

Choosing and building take one pass, since many judgements are of what was built from earlier ones: whether
to shrink a regression depends on how many predictors it came to have.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, ParamSpec, TypeVar

from lacunar.records import Record

Evidence = ParamSpec("Evidence")
Answer = TypeVar("Answer")


class Choice(Record):
    question: str
    # A column's name; then any others that tell which of its regressions is meant. Empty for the whole run.
    about: tuple[str, ...]
    # Numbers, text, records and tuples of these. Columns appear by name.
    answer: Any


class Choices(Record):
    made: tuple[Choice, ...] = ()
    # The columns that were given a model. Nothing more is ever chosen for these.
    modelled: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Question(Generic[Evidence, Answer]):
    # Part of the saved format.
    name: str
    rule: Callable[Evidence, Answer]
    # The answer for a run that was made before anyone asked. It must leave the model as it would have been.
    neutral: Answer


def question(name: str, neutral: Any) -> Callable[[Callable[Evidence, Answer]], Question[Evidence, Answer]]:
    """Makes a question of the function that is today's rule for it."""
    return lambda rule: Question(name, rule, neutral)


Rules = Mapping[Question[..., Any], Callable[..., Any]]


class Chooser:
    """Answers a builder's questions: from the `saved` choices where it can, and otherwise by today's rules.

    A migration gives the `rules` of an earlier release in place of today's.
    """

    def __init__(self, saved: Choices | None = None, rules: Rules | None = None) -> None:
        self._saved, self._rules = saved, rules
        self._answers = {
            (choice.question, choice.about): choice.answer for choice in (saved or Choices()).made
        }

    def ask(
        self,
        question: Question[Evidence, Answer],
        about: Iterable[str],
        *evidence: Evidence.args,
        **named: Evidence.kwargs,
    ) -> Answer:
        if (key := (question.name, about := tuple(about))) not in self._answers:
            if not self.is_open(*about[:1]):
                # New rows may need another regression of a column. That follows the column's own.
                self._answers[key] = self._answers.get((question.name, about[:1]), question.neutral)
            elif rule := question.rule if self._rules is None else self._rules.get(question):
                self._answers[key] = rule(*evidence, **named)
            else:
                self._answers[key] = question.neutral
        answer: Answer = self._answers[key]
        return answer

    def give(self, question: Question[..., Answer], about: Iterable[str], answer: Answer) -> None:
        """An answer that was found outside the building."""
        self._answers[question.name, tuple(about)] = answer

    def take_over(self, earlier: Choices, questions: Iterable[Question[..., Any]]) -> None:
        """Keeps an earlier build's answers to these questions, which would come out the same."""
        names = {question.name for question in questions}
        self._answers |= {
            (one.question, one.about): one.answer for one in earlier.made if one.question in names
        }

    def is_open(self, column: str | None = None) -> bool:
        """Whether anything may still be chosen for this column, or with none for the run as a whole."""
        return self._saved is None or (column is not None and column not in self._saved.modelled)

    def choices(self, modelled: Iterable[str]) -> Choices:
        return Choices(tuple(Choice(*key, answer) for key, answer in self._answers.items()), tuple(modelled))
