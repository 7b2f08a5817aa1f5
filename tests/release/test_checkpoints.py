"""A checkpoint of another layout is never restored: the journal is replayed in its place."""

import json
from dataclasses import field, make_dataclass
from typing import Literal, NamedTuple

import pytest
from pydantic import create_model

from strategist.live.advisor import LiveAdvisor
from strategist.live.checkpoint import CheckpointCodec
from strategist.service.recovery import JournalledSession
from strategist.service.session import SessionState
from telemetry.messages.channels import Channels
from telemetry.messages.mapper import Mapper
from telemetry.mqtt.connection import Delivery
from tests.support.feeds import payload, samples

# Of the session and of its advisor. Change them only on purpose: each change costs a daemon that is
# upgraded in mid-race a replay of its journal. They must be the same on every Python and pydantic.
LAYOUTS = ("07bd19aae102fbcb", "e5bb48f77e1f5cfe")


@pytest.fixture
def new_session(race, library):
    def new(now=0.0):
        return SessionState(
            LiveAdvisor(race, library), Mapper(Channels(), "pitwall/1/telemetry", 57), now
        )

    return new


@pytest.fixture
def resume(journal, new_session):
    def resumed():
        journalled = JournalledSession(journal, "1", "race", new_session, fresh=False)
        journalled.journal.close()
        return journalled.session

    return resumed


def newest_checkpoint(journal):
    lines = [line for line in journal.read_text().splitlines() if line.startswith('{"checkpoint"')]
    return json.loads(lines[-1])["checkpoint"]


def keys_in(value, path=()):
    """Each object and key, taking the first and last item of a list for all."""
    if isinstance(value, dict):
        for key in list(value):
            yield value, (*path, key)
            yield from keys_in(value[key], (*path, key))
    elif isinstance(value, list) and value:
        for item in value[:1] + value[1:][-1:]:
            yield from keys_in(item, path)


def test_the_layout_is_the_one_on_record(new_session):
    checkpoint = new_session().checkpoint()
    assert (checkpoint["layout"], checkpoint["advisor"]["layout"]) == LAYOUTS


def test_a_released_journal_is_replayed_once_and_then_has_a_checkpoint(resume, monkeypatch):
    replayed = resume()
    assert replayed.plan_due, "the race file may have changed, and only a checkpoint could tell"
    monkeypatch.delattr(LiveAdvisor, "accept")
    restored = resume()
    assert restored.advisor.state() == replayed.advisor.state()
    assert restored.advisor.state().penalty_s == 30
    assert not restored.stats.refusals


@pytest.mark.parametrize("journal", ["short"], indirect=True)
@pytest.mark.validate
def test_a_checkpoint_with_any_one_field_renamed_is_refused(journal, resume, new_session):
    resume()
    checkpoint, session, tried = newest_checkpoint(journal), new_session(), 0
    for owner, (*parents, key) in keys_in(checkpoint):
        if parents[-1:] == ["ids"]:  # Its keys are data.
            continue
        owner[f"old_{key}"] = owner.pop(key)
        with pytest.raises((ValueError, KeyError)):
            session.restore(checkpoint)
        owner[key], tried = owner.pop(f"old_{key}"), tried + 1
    session.restore(checkpoint)
    assert tried > 200


@pytest.mark.parametrize("journal", ["short"], indirect=True)
def test_a_replay_that_misses_lines_says_so_and_still_plans(journal, new_session, caplog):
    """After a long full disk, only a checkpoint had all the messages."""
    lines = journal.read_bytes().splitlines(keepends=True)
    kept = [line for i, line in enumerate(lines) if not (50 <= i < 150 and b"telemetry" in line)]
    journal.write_bytes(b"".join(kept))
    journalled = JournalledSession(journal, "1", "race", new_session, fresh=False)
    session = journalled.session
    journalled.adopt(session.advisor.plan, session.stats.messages)
    for sample in samples(1700, 1800, hz=0.25):
        journalled.take(Delivery("", "telemetry", payload(sample)), session.stats.message_at)
    journalled.journal.close()
    assert caplog.text.count(f"{len(lines) - len(kept)} messages are missing") == 1
    assert (session.advisor.state().lap, session.plan_due) == (13, True)


@pytest.mark.parametrize("journal", ["short"], indirect=True)
def test_a_replay_begins_again_at_a_second_header(journal, resume):
    """A journal that could not be renamed holds two races."""
    lines = journal.read_bytes().splitlines(keepends=True)
    journal.write_bytes(b"".join(lines + lines[:60]))
    state = resume().advisor.state()
    assert (state.lap, state.stops_made, state.penalty_s) == (2, 0, 0)


def state_type(name="penalty_s", kind=float, pair=("t_s", "lap"), flag="sc", wire="lap", title="A"):
    inner = make_dataclass(title, [(name, kind, field(default=0))])
    sample = NamedTuple(title, [(each, float) for each in pair])
    message = create_model(title, **{wire: (Literal["green", flag], "green")})
    fields = [("a", dict[str, inner]), ("b", list[sample]), ("c", tuple[message | None, ...])]
    return make_dataclass(title, fields)


@pytest.mark.parametrize(
    "change",
    [{"name": "owed_s"}, {"kind": int}, {"pair": ("lap", "t_s")}, {"flag": "fcy"}, {"wire": "n"}],
    ids=["renamed", "retyped", "reordered tuple", "other literal", "renamed in a message"],
)
def test_the_hash_sees_a_change_at_any_depth_but_not_a_class_name(change):
    old = state_type()
    checkpoint = CheckpointCodec(old).dump(old({}, [], ()))
    assert CheckpointCodec(state_type(title="B")).load(checkpoint).b == []
    with pytest.raises(ValueError, match="layout"):
        CheckpointCodec(state_type(**change)).load(checkpoint)
