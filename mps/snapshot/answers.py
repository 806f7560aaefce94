"""Choose a directory's entities, and bring the content and the answer of each up to date."""

import hashlib
import re
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import cached_property

from lxml import etree

from mps.errors import printable
from mps.settings.signing import SigningSettings
from mps.snapshot.entities import prepare_content, signed
from mps.snapshot.intake import Intake, RawEntity, Taken
from mps.snapshot.ledger import Ledger, Prepared
from mps.snapshot.presigned import attach_files, entity_files
from mps.trust.entity_answer import answer_valid_until
from mps.trust.signer import Signer, load_signer

_BATCH = 50
_XML_SPACE = re.compile("[ \t\r\n]+")


@dataclass(slots=True)
class Chosen:
    entity_id: str
    digest: bytes
    key: bytes
    source: int
    valid_until: int
    cache_duration: int | None
    prepared: Prepared


@dataclass(slots=True)
class Selection:
    sources: list[Taken] = field(default_factory=list)
    complete: bool = True
    entities: list[Chosen] = field(default_factory=list)
    has_files: bool = False
    duplicates: int = 0
    notes: list[str] = field(default_factory=list)


class Answerer:
    def __init__(self, signing: SigningSettings | None, ledger: Ledger, pool: Executor, now: float) -> None:
        self.signs = signing is not None
        self.signatures = 0
        self._signing = signing
        self._ledger = ledger
        self._pool = pool
        self._now = now
        self._done: dict[bytes, Prepared] = {}

    @cached_property
    def signer(self) -> Signer:
        assert self._signing is not None
        return load_signer(self._signing)

    def select(self, intakes: list[Intake], *, answered: bool) -> Selection:
        """The first aggregate with an entityID wins it, even once expired: nobody inherits another's entityID."""
        selection = Selection()
        winners: dict[str, str] = {}
        for intake in intakes:
            taken = intake.taken()
            if taken is None:  # what it holds is unknown, so no later aggregate can be known to win anything
                selection.complete = False
                break
            raws = self._unclaimed(taken, winners, selection)
            chosen = self._prepare(raws, taken, len(selection.sources), answered, selection.notes)
            if answered and not self.signs and (files := entity_files(intake.feed)):
                selection.has_files = True
                entities = [one.prepared for one in chosen]
                selection.notes += attach_files(files, intake.feed, entities, self._now, self._pool)
            selection.sources.append(taken)
            selection.entities += chosen
        return selection

    def _unclaimed(self, taken: Taken, winners: dict[str, str], selection: Selection) -> dict[bytes, RawEntity]:
        raws: dict[bytes, RawEntity] = {}
        name = taken.held.name
        for raw in taken.entities:
            digest = hashlib.sha1(raw.entity_id.encode(), usedforsecurity=False).digest()
            claim = _XML_SPACE.sub(" ", raw.entity_id).strip(" ")  # as a client that applies the schema reads it
            if not claim:
                selection.notes.append(f"{name}: an entity without an entityID is left out")
            elif claim in winners:
                selection.duplicates += 1
                note = f"{name}: duplicate entityID {raw.entity_id}; the first, in {winners[claim]}, is served"
                selection.notes.append(printable(note))
            else:
                winners[claim] = name
                raws.setdefault(digest, raw)
        return raws

    def _prepare(
        self, raws: dict[bytes, RawEntity], taken: Taken, source: int, answered: bool, notes: list[str]
    ) -> list[Chosen]:
        dates = taken.held.dates
        signer = self.signer if answered and self.signs else None

        def one(digest: bytes, raw: RawEntity) -> tuple[Chosen | None, bool]:
            validity = raw.inherited
            try:
                prepared = self._done.get(raw.key) or self._ledger.get(raw.key)
                prepared = prepared or Prepared(prepare_content(raw, self.signs))
            except (etree.LxmlError, ValueError, OverflowError) as error:  # one entity must not hold up the rest
                notes.append(printable(f"{raw.entity_id} is left out: it cannot stand alone as a document ({error})"))
                return None, False
            wanted = answer_valid_until(raw.entity_id, validity.valid_until, dates, self._now), validity.cache_duration
            due = self._now < wanted[0] and wanted != (prepared.valid_until, prepared.cache_duration)
            if signer and due:
                prepared = signed(prepared.content, *wanted, signer)
            self._done[raw.key] = prepared
            chosen = Chosen(raw.entity_id, digest, raw.key, source, validity.valid_until, wanted[1], prepared)
            return chosen, bool(signer and due)

        items = list(raws.items())
        batches = [items[start : start + _BATCH] for start in range(0, len(items), _BATCH)]
        results = [
            each for done in self._pool.map(lambda batch: [one(*item) for item in batch], batches) for each in done
        ]
        self.signatures += sum(was_signed for _, was_signed in results)
        return [chosen for chosen, _ in results if chosen]
