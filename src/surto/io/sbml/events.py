"""Converts SBML's events into a scenario's interventions.

An event at a fixed time sets parameters from then on, and resets species. An intervention that is triggered
by the state can change only compartments. So a changing parameter that such an event assigns to, or reads,
follows a *switch*: an added compartment whose count says which of the parameter's values is in force.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial, reduce

from surto.errors import SurtoError
from surto.io.sbml.document import Element
from surto.io.sbml.mathml import ZERO, call
from surto.io.sbml.symbols import Symbols, scenario_value
from surto.locale import N_, Message
from surto.model.condition import COMPARISONS
from surto.model.expression import Call, Expression, Name, Number, names, substituted

_TIME = Name("t")
_JUST_AFTER = Number(1 + 1e-11)  # With this factor, the output at T comes before a reset by `time > T`.


@dataclass(frozen=True)
class _Event:
    """An SBML event, with its trigger split into a window of time and a condition on the state."""

    element: Element
    name: str
    assignments: dict[str, Expression]
    when: Expression | None
    """The condition on the state, or None for an event at a fixed time."""
    start: Expression | None
    end: Expression | None
    is_strict: bool
    """Whether the trigger says `time > start`, rather than `time >= start`."""
    at_start: bool
    """Whether the event fires if its trigger already holds at time 0."""
    priority: float

    @property
    def reads(self) -> set[str]:
        """The names on which the condition and the assigned values depend."""
        return {use.name for tree in (self.when or ZERO, *self.assignments.values()) for use in names(tree)}


class Events:
    """The events of a model, converted. `taken` holds the transitions' names, which an event must not reuse.

    Attributes:
        interventions: The scenario's intervention tables.
        switches: The name of each switched parameter's switch compartment.
        parameters: The new definitions of the switched parameters, and the parameters that those need.
    """

    def __init__(self, model: Element, symbols: Symbols, taken: set[str]) -> None:
        """Read the events, add the switches that they need, and convert them into interventions.

        Events at fixed times come first, and each kind is ordered by its start and then by falling priority.
        A switch is an added compartment whose count says which value of a parameter is in force. A parameter
        needs one if events change it and an event that is triggered by the state assigns to it or reads it.
        """
        self._symbols, self._species, events = symbols, set(symbols.species), list[_Event]()
        for position, element in enumerate(model.getListOfEvents(), 1):
            name = element.getId() or f"event_{position}"
            with symbols.locating(element, _described(name)):
                events += self._read(element, name + "_" * (name in taken))
        events.sort(key=lambda x: (x.when is not None, symbols.value_at_start(x.start or ZERO), -x.priority))
        switched = {name for x in events if x.when for name in (*x.assignments, *x.reads)} & symbols.changed
        self.switches = {name: symbols.unique_name(f"{name}_switch") for name in sorted(switched)}
        self.parameters: dict[str, Expression] = {}
        self._levels: dict[tuple[str, str], int] = {}
        """The count to which an event sets a switch, by the names of the parameter and the event."""
        for name in self.switches:
            self._add_switch(name, [event for event in events if name in event.assignments])
        self._current = {name: symbols.initial[name] for name in symbols.changed} | self.parameters
        """The value of each changing parameter after the events that have been converted so far."""
        self.interventions = [table for event in events for table in self._interventions(event)]

    def _read(self, element: Element, name: str) -> Iterator[_Event]:
        """Yield the parsed event, unless it assigns nothing, or its trigger is on time alone and never fires.

        A trigger fires when it turns from false to true. So one that already holds at time 0 fires then only
        if its `initialValue` is false, which needs Level 3. A missing start stands as -1, and a missing end
        as 1e300. A delay is added to the start, and so is supported only for a fixed time and constant
        values.
        """
        symbols, trigger = self._symbols, element.getTrigger()
        read, assignments = partial(symbols.read, where=_described(name)), {}
        for assignment in element.getListOfEventAssignments():
            key = assignment.getVariable()
            assignments[symbols.names[key]] = symbols.inline_rules(symbols.amount(key, read(assignment)))
        when, start, end, is_strict = self._split_trigger(symbols.inline_rules(read(trigger)))
        at_start = element.getLevel() == 3 and not trigger.getInitialValue()
        if not when:
            first, last = map(symbols.value_at_start, (start or Number(-1.0), end or Number(1e300)))
            holds_at_start = first < 0 or (first == 0 and not is_strict)
            if (holds_at_start and not at_start) or last < max(first, 0):
                return
            start, is_strict = (ZERO, False) if holds_at_start else (start, is_strict)
        delay = self._constant(read(element.getDelay()), N_("the delay")) if element.isSetDelay() else ZERO
        if symbols.value_at_start(delay):
            if when or end or any(map(self._varies, assignments.values())):
                raise SurtoError(N_("a delay is supported only after a time, and with constant values"))
            start = call("+", start or ZERO, delay)
        rank = read(element.getPriority()) if element.isSetPriority() else ZERO
        priority = symbols.value_at_start(self._constant(rank, N_("the priority")))
        if assignments:
            yield _Event(element, name, assignments, when, start, end, is_strict, at_start, priority)

    def _split_trigger(
        self, trigger: Expression
    ) -> tuple[Expression | None, Expression | None, Expression | None, bool]:
        """Split the tests that "and" joins in a trigger into a condition on the state and a window of time.

        Returns the condition, the start and the end, each of which may be None, and whether the start is
        strict (`time > start`). The formula has no ">" or ">=", which were mirrored as it was converted. So
        time on the right of a comparison gives the start, as does "==", and time on the left gives the end. A
        condition that is a plain number holds when it is not 0.
        """
        bounds: dict[str, Expression] = {}
        conditions, is_strict = list[Expression](), False
        for test in _conjuncts(trigger):
            if _TIME not in names(test):
                conditions.append(test)
                continue
            op, args = (test.op, test.args) if isinstance(test, Call) else ("", (test,))
            side = "start" if args[-1] == _TIME or op == "==" else "end"
            if op not in ("<", "<=", "==") or _TIME not in args or side in bounds:
                raise SurtoError(N_("the trigger must compare time itself with a constant, as in time >= 25"))
            bounds[side] = self._constant(args[args[0] == _TIME], N_("the trigger's time"))
            is_strict |= side == "start" and op == "<"
        when = reduce(partial(call, "and"), conditions) if conditions else None
        if when and not (isinstance(when, Call) and when.op in (*COMPARISONS, "and", "or", "not")):
            when = call("!=", when, ZERO)
        return when, bounds.get("start"), bounds.get("end"), is_strict

    def _varies(self, tree: Expression) -> bool:
        """Return whether an expression depends on time, a species, or a parameter that events change."""
        return any(use.name in (*self._species, *self._symbols.changed, "t") for use in names(tree))

    def _constant(self, tree: Expression, what: Message) -> Expression:
        """Return an expression with its rules inlined, or raise that `what` must be constant."""
        if self._varies(tree := self._symbols.inline_rules(tree)):
            raise SurtoError(N_("{what} must be constant", what=what))
        return tree

    def _add_switch(self, name: str, events: list[_Event]) -> None:
        """Redefine a parameter by its switch, the added compartment whose count says which value is in force.

        `events` are those that assign to the parameter. At a count of 0 it equals the new parameter
        NAME_start, its initial value, and at a count of k it has the value that the k-th event assigns. The
        nested `where` calls compare the count with k - 0.5, halfway between two counts.
        """
        start_name = self._symbols.unique_name(f"{name}_start")
        what = N_("with a trigger on the state, the value of '{name}'", name=name)
        tree: Expression = Name(start_name)
        for level, event in enumerate(events, 1):
            with self._symbols.locating(event.element, _described(event.name)):
                value = self._constant(event.assignments[name], what)
            tree = call("where", call("<", Number(level - 0.5), Name(self.switches[name])), value, tree)
            self._levels[name, event.name] = level
        self.parameters |= {start_name: self._symbols.initial[name], name: tree}

    def _interventions(self, event: _Event) -> Iterator[dict[str, object]]:
        """Yield an event's interventions: one that sets parameters, and one that resets compartments.

        The events must come in order of time, since each one sees the values that earlier ones have set.

        A parameter that has a switch is changed by resetting that compartment to the event's count. A reset
        by the strict trigger `time > T` comes a tiny step after T, so that the output at T precedes it.
        """
        start = event.start or ZERO
        current = self._current | ({} if event.when else {"t": start})
        assignments = {name: substituted(tree, current) for name, tree in event.assignments.items()}
        resets, sets = dict[str, float | str](), dict[str, float | str]()
        with self._symbols.locating(event.element, _described(event.name)):
            for name, tree in assignments.items():
                if name in self.switches:
                    resets[self.switches[name]] = self._levels[name, event.name]
                elif name in self._species:
                    resets[name] = scenario_value(tree)
                elif any(use.name in (*self._species, *self.switches.values()) for use in names(tree)):
                    cause = N_("the value of parameter '{name}' cannot depend on the state", name=name)
                    raise SurtoError(cause)
                else:
                    sets[name], self._current[name] = scenario_value(tree), tree
            if sets:
                name = f"{event.name} sets" if resets else event.name
                yield {"name": name, "start": scenario_value(start), "set": sets}
            if event.when:
                trees = {"when": substituted(event.when, current), "start": event.start, "end": event.end}
                timing = {key: scenario_value(tree) for key, tree in trees.items() if tree}
                timing |= {} if event.at_start else {"at_start": False}
                yield {"name": event.name, **timing, "reset": resets}
            elif resets:
                if event.is_strict:
                    is_zero = not self._symbols.value_at_start(start)
                    start = Number(1e-11) if is_zero else call("*", start, _JUST_AFTER)
                yield {"name": event.name, "at": scenario_value(start), "reset": resets}


def _described(name: str) -> Message:
    """Return the words by which an error refers to an event."""
    return N_("event '{name}'", name=name)


def _conjuncts(tree: Expression) -> Iterator[Expression]:
    """Yield the conditions that "and" joins in an expression, at any depth."""
    if isinstance(tree, Call) and tree.op == "and":
        for arg in tree.args:
            yield from _conjuncts(arg)
    else:
        yield tree
