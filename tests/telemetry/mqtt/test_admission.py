from dataclasses import replace

import pytest

from telemetry.mqtt.admission import Deduplicator, TokenBucket
from telemetry.mqtt.connection import Delivery

PENALTY = Delivery("pitwall/1/control", "control", b'{"type":"penalty","seconds":30}', packet_id=7)
AGAIN = replace(PENALTY, redelivered=True)


@pytest.fixture
def receipts():
    receipts = Deduplicator()
    assert not receipts.is_repeat(PENALTY)
    receipts.add(Deduplicator.of(PENALTY), control=True)
    return receipts


def test_a_redelivery_is_known_after_any_amount_of_telemetry(receipts):
    for receipt in range(5000):
        receipts.add(receipt, control=False)
    assert receipts.is_repeat(AGAIN)


def test_a_second_penalty_is_not_a_redelivery_even_under_the_same_number(receipts):
    assert not receipts.is_repeat(replace(AGAIN, packet_id=8))
    assert not receipts.is_repeat(PENALTY)


def test_a_broker_that_crashed_may_redeliver_without_saying_so(receipts):
    receipts.connected(resumed=True)
    assert receipts.is_repeat(PENALTY)


def test_numbers_mean_nothing_once_the_broker_has_lost_the_session(receipts):
    receipts.connected(resumed=False)
    assert not receipts.is_repeat(AGAIN)


def test_a_flood_gets_its_burst_and_then_its_rate():
    allowance = TokenBucket(per_s=100, burst=50)
    admitted = sum(allowance.admits(wall_s=1 + i / 1000, race_s=7) for i in range(2000))
    assert admitted == pytest.approx(50 + 200, abs=1)


def test_a_backlog_is_not_a_flood():
    allowance = TokenBucket(per_s=100, burst=50)
    assert all(allowance.admits(wall_s=1, race_s=i / 50) for i in range(10_000))
