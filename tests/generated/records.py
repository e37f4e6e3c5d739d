"""What is kept of a call: plain values, for tallies and for comparing two versions."""

from dataclasses import dataclass, field
from typing import NamedTuple


class Fault(NamedTuple):
    kind: str
    detail: str


@dataclass(frozen=True)
class Record:
    seed: int = -1
    family: str = ""
    problem: str = "?"
    rewriting: str = "as first written"
    solved: bool = False
    nfev: int = 0
    njev: int = 0
    faults: list[Fault] = field(default_factory=list)
