"""The rules that the benchmark holds the nodes to, and how each has fared."""

import sys
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from enum import StrEnum
from typing import Any

_MOST_NOTES = 10


class Rule(StrEnum):
    ONE_IDENTITY = "1 one identity at a time"
    SPENT_ONCE = "2 a ticket is spent once"
    NOBODY_STRANDED = "3 a lost answer strands nobody"
    STORED = "4 stored before returned"
    RESOLVED = "4 resolved to its vehicle"
    NO_PSEUDONYM_AT_LTCA = "5 the LTCA knows no pseudonym"
    NO_TARGET_AT_LTCA = "5 the LTCA knows no target"
    NO_VEHICLE_AT_PCA = "6 the PCA knows no vehicle"
    PLAIN = "7 a pseudonym says nothing else"
    PAST_PRIVATE = "8 the past stays private"
    ROLES = "9 roles do not cross"
    WITHIN_ISSUER = "10 no credential outlives its issuer"
    RECOVERS = "11 all works again within a minute"
    STAYS_REVOKED = "12 a published revocation stays"
    ANSWERED = "13 every request is answered"
    NOT_HELD_UP = "13 a frozen replica holds nobody up"
    STAYS_TAKEN_AWAY = "a restore gives back nothing that was taken away"
    AUDIT_WHOLE = "the audit logs are whole"


@dataclass(slots=True)
class Score:
    checked: int = 0
    broken: int = 0
    notes: list[str] = field(default_factory=list)


class Verdict:
    def __init__(self) -> None:
        self._scores = {rule: Score() for rule in Rule}

    def check(self, rule: Rule, holds: bool, otherwise: str) -> None:
        self.add(rule, 1, [] if holds else [otherwise])

    def check_each(self, rule: Rule, results: Iterable[bool], otherwise: str) -> None:
        held = list(results)
        self.add(rule, len(held), [otherwise] * held.count(False))

    def add(self, rule: Rule, checked: int, failures: list[str]) -> None:
        score = self._scores[rule]
        score.checked += checked
        score.broken += len(failures)
        for note in dict.fromkeys(failures):
            if note not in score.notes and len(score.notes) < _MOST_NOTES:
                score.notes.append(note)
                print(f"Broken: {rule}: {note}", file=sys.stderr)

    @property
    def broken(self) -> int:
        return sum(score.broken for score in self._scores.values())

    def report(self) -> dict[str, Any]:
        """A rule that nothing has checked counts as a violation."""
        unchecked = [rule.value for rule, score in self._scores.items() if not score.checked]
        return {
            "rules": {rule.value: asdict(score) for rule, score in self._scores.items()},
            "rules_not_checked": unchecked,
            "violations": self.broken + len(unchecked),
        }
