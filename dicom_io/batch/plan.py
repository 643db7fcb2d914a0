"""Decides where each file goes, before anything is written."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from dicom_io.batch.walk import Entry, Kind, walk
from medcodec.errors import MedcodecError


class PlanError(MedcodecError, ValueError):
    """Sources and a target that cannot work together."""


@dataclass
class Plan:
    pairs: list[tuple[Path, Path]] = field(default_factory=list)  # a source file and its target
    folders: dict[Path, Path] = field(default_factory=dict)  # a target folder and its source
    problems: list[Entry] = field(default_factory=list)

    def add(self, source: Path, target: Path, *, in_place: bool, avoid: Path | None = None) -> None:
        for entry in walk(source, follow_links=not in_place, avoid=avoid):
            mirrored = target / entry.path.relative_to(source)
            if entry.kind is Kind.FILE:
                self.pairs.append((entry.path, mirrored))
            elif entry.kind is Kind.FOLDER:
                self.folders[mirrored] = entry.path
            else:
                self.problems.append(entry)


def plan_in_place(sources: Sequence[Path]) -> Plan:
    """Links are followed only where they are named as a source, so nothing outside is rewritten."""
    plan = Plan()
    for source in sources:
        source = source.resolve() if source.is_symlink() else source
        plan.add(source, source, in_place=True)
    if len(sources) > 1:
        plan.pairs = list({pair[0].parent.resolve() / pair[0].name: pair for pair in plan.pairs}.values())
    return plan


def plan_copy(sources: Sequence[Path], target: Path, into_folder: bool = False) -> Plan:
    """One folder is mirrored as `target`, and one file becomes it. Several go inside it, by their names."""
    plan, sources = Plan(), list(dict.fromkeys(sources))
    is_single = len(sources) == 1 and (sources[0].is_dir() or not (into_folder or target.is_dir()))
    if (not is_single or sources[0].is_dir()) and os.path.lexists(target) and not target.is_dir():
        raise PlanError(f"{target} is a file, and these sources need a folder; choose another target")
    taken: dict[Path, Path] = {}
    for source in sources:
        place = target if is_single else target / Path(os.path.abspath(source)).name  # noqa: PTH100
        if taken.setdefault(place, source) != source:
            raise PlanError(
                f"{taken[place]} and {source} would both become {place}; give each its own target"
            )
        if place.exists() and place.samefile(source):
            raise PlanError(f"{source} would be its own target; choose another, or use --in-place")
        plan.add(source, place, in_place=False, avoid=target)
    _protect_sources(plan)
    return plan


def _protect_sources(plan: Plan) -> None:
    """With a source inside the target, or links between them, one file's target can be another's source."""
    if existing := [target for _, target in plan.pairs if os.path.lexists(target)]:
        sources = {source.resolve() for source, _ in plan.pairs}
        for target in existing:
            if target.parent.resolve() / target.name in sources:
                raise PlanError(f"{target} is both a source and a target; choose another target")
