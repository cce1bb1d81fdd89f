"""`Panel`: the case counts of one or more places, at the same times; and their sums by week."""

import re
from dataclasses import dataclass, replace

import numpy as np

from surto.errors import SurtoError
from surto.io import agency_terms
from surto.io.case_series import Series
from surto.io.timeline import Clock
from surto.locale import N_, Message, join

ALL = "all"
"""The name of the one place in a table that is not split by any column."""

WEEKS = {"cdc": 0, "iso": 1}
"""The kinds of week, each with the remainder by 7 of its first day's number: Sunday, or Monday."""

_START_WORD = re.compile(r"\b(ini|start|begin|commenc|debut)")


@dataclass(frozen=True)
class Panel:
    """Counts [place, time], with the fields of a `Series`. NaN marks a missing count."""

    clock: Clock
    times: np.ndarray
    places: list[str]
    cases: np.ndarray
    reported: np.ndarray
    periods: np.ndarray
    cumulative: bool
    understood: dict[str, Message]
    notes: list[Message]
    warnings: list[Message]
    is_line_list: bool = False
    delays: np.ndarray | None = None
    """[place, time, delay]: the cases by the periods until their report, if the table has the dates of those.

    The last time is the present, so the cells beyond it are 0, and are not yet known.
    """
    daily: np.ndarray | None = None
    """[place, time, day]: the days' own counts, if each time is their sum over a week."""

    @property
    def heading(self) -> str:
        """The heading of the column of times, as folded words."""
        return agency_terms.spaced(self.understood.get("time", "").rsplit(":", 1)[0])

    @property
    def is_whole(self) -> bool:
        """Whether all the reported counts are whole numbers."""
        return not (np.nan_to_num(self.reported) % 1).any()

    @property
    def step(self) -> float:
        """The usual gap between times: in days if they are dates, and else in their own unit."""
        if len(self.times) > 1:
            return float(np.median(np.diff(self.times)))
        return {"week": 7.0, "month": 30.0}.get(self.clock.period or "", 1.0)

    @property
    def days_before_end(self) -> np.ndarray:
        """[time]: how many days each period goes on after its own date.

        A week or a month stands at its first day, and so does a date under a heading such as "week start".
        Any other date is taken for its period's last day.
        """
        is_start = self.clock.period in ("week", "month")
        if not (is_start or (self.clock.period and _START_WORD.search(self.heading))):
            return np.zeros(len(self.times))
        return np.diff(np.append(self.times, self.later_times(1))) - 1

    def later_times(self, count: int) -> np.ndarray:
        """Return the next times after the last, at the same pace. Months follow the calendar."""
        ahead, zero = np.arange(1, count + 1), np.datetime64("0000-12-31")
        for shift in (0, 1) if self.clock.period and 28 <= self.step <= 31 else ():
            days = zero + self.times.astype(int) + shift
            if (days.astype("datetime64[M]") == days).all():
                months = days[-1].astype("datetime64[M]") + ahead
                return np.asarray((months.astype("datetime64[D]") - shift - zero).astype(float))
        return np.asarray(self.times[-1] + self.step * ahead)

    def select(self, times: slice) -> "Panel":
        """Return the panel at a range of its times."""
        arrays = {name: getattr(self, name)[:, times] for name in ("cases", "reported", "periods")}
        delays, daily = (None if x is None else x[:, times] for x in (self.delays, self.daily))
        return replace(self, times=self.times[times], delays=delays, daily=daily, **arrays)

    def finished_by(self, day: float) -> "Panel":
        """Return the panel without a last period that was not over on that day, and with a note of that."""
        if self.times[-1] + self.days_before_end[-1] <= day:
            return self
        time = self.clock.label(self.times[-1])
        if len(self.times) == 1:
            raise SurtoError(N_("the only period, that of {time}, is not over yet", time=time))
        note = N_("The period of {time} is not over yet, and is left out.", time=time)
        return replace(self.select(slice(-1)), notes=[*self.notes, note])

    def series(self) -> Series:
        """Return the first place's counts."""
        counts = {name: getattr(self, name)[0] for name in ("cases", "reported", "periods")}
        shared = ("clock", "times", "cumulative", "understood", "notes", "warnings", "is_line_list")
        delays = None if self.delays is None else self.delays[0]
        return Series(**counts, **{name: getattr(self, name) for name in shared}, delays=delays)


def by_week(panel: Panel, weeks: str | None) -> Panel:
    """Return daily counts summed by week. A weekly panel is returned as it is. `weeks` is a key of `WEEKS`.

    A week at either end that lacks some of its days is left out, and any other such week is missing. A
    running total that follows a gap within one week does complete that week.
    """
    if panel.clock.period and panel.step == 7:
        return panel
    if not panel.clock.period or (np.diff(panel.times) != 1).any():
        hint = N_("Leave the period out.")
        raise SurtoError(N_("only daily counts with dates can be summed by week"), hint=hint)
    first_day, days = WEEKS[weeks or "cdc"], len(panel.times)
    skipped = int(first_day - panel.times[0]) % 7
    count = (days - skipped) // 7
    if count < 1:
        raise SurtoError(N_("the counts cover no whole week"), hint=N_("Leave the period out."))
    whole = panel.select(slice(skipped, skipped + 7 * count))
    notes, label = list(panel.notes), panel.clock.label
    if left := days - skipped - 7 * count:
        fields = {"time": label(whole.times[-1] + 1), "days": left}
        notes.append(N_("The week from {time} has only {days} of its 7 days, and is left out.", **fields))
    if skipped:
        notes.append(
            N_("The days before {time} make no whole week, and are left out.", time=label(whole.times[0]))
        )

    if panel.cumulative:  # The first running total holds cases from before its week.
        is_first = (np.cumsum(panel.periods, axis=1) == 1) & (panel.cases > 0)
        whole = replace(whole, periods=whole.periods * ~is_first[:, skipped : skipped + 7 * count])
    shape = (len(panel.places), count, 7)
    periods = whole.periods.reshape(shape)
    is_whole = (periods.sum(axis=2) == 7) & (periods <= np.arange(1, 8)).all(axis=2)
    if not is_whole.any():
        hint = N_("Give the days with no reports a count of 0, or leave the period out.")
        raise SurtoError(N_("no week has a count for each of its 7 days"), hint=hint)
    cases, reported = (
        np.where(is_whole, np.nansum(x.reshape(shape), axis=2), np.nan) for x in (whole.cases, whole.reported)
    )
    form = N_("ISO weeks, from Monday") if weeks == "iso" else N_("epidemiological weeks, from Sunday")
    understood = panel.understood | {
        "time": join("; ", [panel.understood["time"], N_("summed by {weeks}", weeks=form)])
    }
    return replace(
        panel,
        clock=Clock("week", form),
        times=whole.times[::7],
        cases=cases,
        reported=reported,
        periods=is_whole.astype(int),
        cumulative=False,
        understood=understood,
        notes=notes,
        delays=None if whole.delays is None else _delays_by_week(whole.delays, left),
        daily=np.where(periods == 1, whole.cases.reshape(shape), np.nan),
    )


def _delays_by_week(delays: np.ndarray, days_left_out: int) -> np.ndarray:
    """Sum delays[place, day, delay] over whole weeks of cases, and over weeks of reports.

    The weeks of reports end on the same weekday as the present, which is `days_left_out` after the last day.
    """
    places, days, longest = delays.shape
    weekly = np.zeros((places, days // 7, (longest + 12) // 7 + 1))
    for weekday in range(7):
        weeks_later = np.maximum((weekday + np.arange(longest) - days_left_out) // 7, 0)
        weekly += delays[:, weekday::7] @ np.eye(weekly.shape[2])[weeks_later]
    return weekly


def by_place(messages: list[tuple[str, Message]]) -> list[Message]:
    """Return one message for each kind among the places' own, which names its first place and the others."""
    kinds: dict[str, list[tuple[str, Message]]] = {}
    for place, message in messages:
        kinds.setdefault(message.template, []).append((place, message))
    found = []
    for (place, message), *others in kinds.values():
        if others:
            place = N_("{place} (and likewise {others})", place=place, others=listed([x for x, _ in others]))
        found.append(message if place == ALL else join(": ", [place, message]))
    return found


def listed(places: list[str]) -> Message:
    """List the first few places, and count the rest."""
    names = join(", ", places[:5])
    return N_("{names} and {count:,} more", names=names, count=len(places) - 5) if places[5:] else names
