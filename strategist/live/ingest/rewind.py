"""A buffer with rollback, so that an out-of-sequence sample counts as if it had come on time.

The estimator is copied every `_STRIDE` samples. A late sample, flag or plan rewinds it to the last
copy before that time, and the samples since are applied again when the state is next asked for.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable
from copy import copy
from operator import attrgetter
from typing import Generic, Protocol, Self, TypeVar

from strategist.live.ingest.cloning import clone
from strategist.live.ingest.sample import Sample

WINDOW = 3000
"""How many samples may overtake one before it is too late to be used."""
_STRIDE = 200

_key, _time = attrgetter("key"), attrgetter("t_s")


class Estimator(Protocol):
    @property
    def newest(self) -> Sample | None: ...
    @property
    def laps(self) -> int: ...


E = TypeVar("E", bound=Estimator)


class RewindBuffer(Generic[E]):
    """`step` applies one sample to the estimator, and `base` is the estimator before `samples`."""

    def __init__(self, step: Callable[[E, Sample], None], base: E, samples: list[Sample]) -> None:
        self._step, self._samples = step, samples
        self._copies = [base]
        """The estimator before sample 0, before sample `_STRIDE`, and so on."""
        self._stale = True
        self.latest = self._copies[0]
        """The estimator at the newest sample, though perhaps without some that came late."""
        self.up_to_date()

    @property
    def since_s(self) -> float:
        """No sample from before this time will be applied again."""
        return self._samples[0].t_s if self._samples else 0.0

    def add(self, sample: Sample) -> str | None:
        """Returns why the sample was left out, if it was."""
        samples = self._samples
        if not samples or sample.key > samples[-1].key:
            samples.append(sample)
            self._apply(len(samples) - 1)
        else:
            i, base = bisect_left(samples, sample.key, key=_key), self._copies[0].newest
            if samples[i].key == sample.key:
                return "duplicate"
            if base is not None and sample.key <= base.key:
                return "too late"
            samples.insert(i, sample)
            self._rewind(i)
        if len(samples) > WINDOW + _STRIDE:
            if len(self._copies) < 2:
                self.up_to_date()
            del samples[:_STRIDE], self._copies[0]
        return None

    def invalidate(self, after_s: float) -> None:
        """Marks the samples after `after_s` to be applied again, as their context has changed."""
        if self._samples and self._samples[-1].t_s > after_s:
            self._rewind(bisect_right(self._samples, after_s, key=_time))

    def retract(self, after_s: float) -> None:
        """Deletes the samples later than `after_s`."""
        self._truncate(bisect_right(self._samples, after_s, key=_time))

    def withdraw_typed(self, is_wrong: Callable[[Sample], bool]) -> list[Sample]:
        """Removes and returns the newest samples for as long as they are typed and wrong."""
        samples, i = self._samples, len(self._samples)
        while i and samples[i - 1].origin == "typed" and is_wrong(samples[i - 1]):
            i -= 1
        withdrawn = samples[i:]
        if withdrawn:
            self._truncate(i)
        return withdrawn

    def up_to_date(self) -> E:
        """The estimator after every sample, in order."""
        if self._stale:
            self._stale, self.latest = False, clone(self._copies[-1])
            for i in range((len(self._copies) - 1) * _STRIDE, len(self._samples)):
                self._apply(i)
        return self.latest

    def fork(self, step: Callable[[E, Sample], None]) -> Self:
        """An independent copy, which applies its samples with `step`."""
        twin = copy(self)
        twin.latest = clone(self.up_to_date())
        twin._step, twin._stale = step, False
        twin._copies, twin._samples = self._copies.copy(), self._samples.copy()
        return twin

    def saved(self) -> tuple[E, list[Sample]]:
        return self._copies[0], self._samples

    def _apply(self, i: int) -> None:
        if not self._stale and i == len(self._copies) * _STRIDE:
            self._copies.append(clone(self.latest))
        self._step(self.latest, self._samples[i])

    def _truncate(self, i: int) -> None:
        del self._samples[i:]
        self._rewind(max(i - 1, 0))
        self.up_to_date()

    def _rewind(self, i: int) -> None:
        del self._copies[i // _STRIDE + 1 :]
        self._stale = True
