"""The four questions that are put to a whole family, and their counterexamples."""

import contextlib
from collections.abc import Iterator, Sequence
from functools import cached_property

from function_spaces.support.errors import SolveError
from sensitivity.equilibria.local import is_local
from sensitivity.projected.section import Section
from sensitivity.projected.trial import Trial
from sensitivity.verdicts.alternatives import alternatives
from sensitivity.verdicts.existence import existence
from sensitivity.verdicts.invasion import Invasion, invades, invasions
from sensitivity.verdicts.landscape import NEVER, SOMETIMES, UNKNOWN, Answer, Landscape
from sensitivity.verdicts.trials import built, demands_of, leaning_trials, trials
from sensitivity.verdicts.verdict import FamilyVerdict, find_verdict

#: The questions beside "stability", each of which a function answers with yes or no.
OTHER_QUESTIONS = ("exists", "alternatives", "invades")


class Questions:
    """Answers at one set of parameters; each is found when it is first asked for.

    `asked` are the other questions that may be `open`.
    """

    def __init__(self, section: Section, asked: Sequence[str] = OTHER_QUESTIONS) -> None:
        self.section, self.asked, self.landscape = section, asked, Landscape(section)
        self._answers: dict[str, Answer] = {}

    @cached_property
    def verdict(self) -> FamilyVerdict:
        """The answer on stability."""
        return find_verdict(self.landscape)

    @cached_property
    def invasions(self) -> list[Invasion]:
        """The boundary equilibria."""
        return [] if self.section.is_empty else invasions(self.landscape)

    def answer(self, question: str) -> Answer:
        """Return the answer to one of the other questions."""
        if question not in self._answers:
            self._answers[question] = self._find(question)
        return self._answers[question]

    @property
    def open(self) -> list[str]:
        """The other questions on which admissible functions disagree."""
        return [question for question in self.asked if self.answer(question).word == SOMETIMES]

    def _find(self, question: str) -> Answer:
        if self.section.is_empty:
            return Answer(None)
        if question == "alternatives" and is_local(self.section.system.model):
            return Answer(UNKNOWN)
        if question == "alternatives":
            answer = alternatives(self.landscape)
        elif question == "exists":
            answer = existence(self.landscape, self.verdict)
        else:
            answer = invades(self.landscape, self.invasions)
        base = self.section.base_trial
        # The bases, if admissible, must not have what no function is said to have.
        if answer.word == NEVER and self.section.has_bases and base.answer(question):
            answer = Answer(UNKNOWN, answer.hints)
        elif question == "alternatives":
            return answer
        # Where no argument applies, whole functions may still show both answers.
        if answer.word == UNKNOWN and self.verdict.status == "ok" and base.faces.complete:
            found = trials(self.section, (), self.landscape.guesses)
            if {True, False} <= {trial.answer(question) for trial in found}:
                return answer._replace(word=SOMETIMES)
        return answer

    def counterexamples(self, question: str) -> dict[bool, Trial]:
        """Return checked functions that answer yes and no, or raise a SolveError."""
        found: dict[bool, Trial] = {}
        for trial in self._candidates(question):
            if (answer := trial.answer(question)) is not None:
                found.setdefault(answer, trial)
            if len(found) == 2:
                return dict(sorted(found.items(), reverse=True))
        raise SolveError(f"no function that was built answers {'no' if True in found else 'yes'}")

    def _candidates(self, question: str) -> Iterator[Trial]:
        section, starts = self.section, self.landscape.guesses
        yield from trials(section, self.answer(question).hints(), starts)
        for outcome, witness in find_verdict(self.landscape, True, False).witnesses.items():
            yield from leaning_trials(section, witness, outcome, starts, own_knots=False)
            with contextlib.suppress(SolveError):
                yield built(section, demands_of(section, [witness]), starts)
