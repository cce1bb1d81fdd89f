"""SBML's events as interventions.

An event at a time sets parameters from then on, and resets species. Only compartments remember what a
condition on the state has done. So a parameter that such an event assigns to, or reads, follows a *switch*: a
compartment that counts which of its values is in force.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

from surto.errors import SurtoError
from surto.io.sbml.mathml import ZERO, call
from surto.io.sbml.symbols import Symbols, plain
from surto.model.condition import COMPARISONS
from surto.model.expression import Call, Expression, Name, Number, names, substituted

_TIME = Name("t")
_JUST_AFTER = Number(1 + 1e-11)  # so that an output at T comes before what `time > T` does to species


@dataclass(frozen=True)
class _Event:
    element: Any
    name: str
    values: dict[str, Expression]
    when: Expression | None
    start: Expression | None
    end: Expression | None
    is_strict: bool
    at_start: bool
    priority: float

    @property
    def reads(self) -> set[str]:
        return {use.name for tree in (self.when or ZERO, *self.values.values()) for use in names(tree)}


class Events:
    def __init__(self, model: Any, symbols: Symbols, taken: set[str]) -> None:
        """`taken` are the transitions' names."""
        self._symbols, self._species, events = symbols, set(symbols.species), list[_Event]()
        for position, element in enumerate(model.getListOfEvents(), 1):
            name = element.getId() or f"event_{position}"
            with symbols.locating(element, f"event '{name}'"):
                events += self._read(element, name + "_" * (name in taken))
        events.sort(key=lambda x: (x.when is not None, symbols.value(x.start or ZERO), -x.priority))
        switched = {name for x in events if x.when for name in (*x.values, *x.reads)} & symbols.changed
        self.switches = {name: symbols.fresh(f"{name}_switch") for name in sorted(switched)}
        self.parameters: dict[str, Expression] = {}
        """In the place of the switched ones' own values."""
        self._levels: dict[tuple[str, str], int] = {}
        for name in self.switches:
            self._switch(name, [event for event in events if name in event.values])
        self._now = {name: symbols.starts[name] for name in symbols.changed} | self.parameters
        self.interventions = [table for event in events for table in self._tables(event)]

    def _read(self, element: Any, name: str) -> list[_Event]:
        symbols, trigger, where = self._symbols, element.getTrigger(), f"event '{name}'"
        values = {
            symbols.names[x.getVariable()]: symbols.opened(
                symbols.amount(x.getVariable(), symbols.read(x, where))
            )
            for x in element.getListOfEventAssignments()
        }
        bounds: dict[bool, Expression] = {}
        others, is_strict = list[Expression](), False
        for test in _conjuncts(symbols.opened(symbols.read(trigger, where))):
            if _TIME not in names(test):
                others.append(test)
                continue
            is_start = isinstance(test, Call) and (test.args[-1] == _TIME or test.op == "==")
            if (
                not isinstance(test, Call)
                or test.op not in ("<", "<=", "==")
                or _TIME not in test.args
                or is_start in bounds
            ):
                raise SurtoError("the trigger must compare time itself with a constant, as in time >= 25")
            bounds[is_start] = self._constant(test.args[test.args[0] == _TIME], "the trigger's time")
            is_strict |= is_start and test.op == "<"
        start, when = bounds.get(True), reduce(lambda a, b: call("and", a, b), others) if others else None
        if when and not (isinstance(when, Call) and when.op in (*COMPARISONS, "and", "or", "not")):
            when = call("!=", when, ZERO)
        at_start = element.getLevel() == 3 and not trigger.getInitialValue()
        if not when:
            first, last = (
                symbols.value(start or Number(-1.0)),
                symbols.value(bounds.get(False, Number(1e300))),
            )
            holds = first < 0 or (first == 0 and not is_strict)
            if (holds and not at_start) or last < max(first, 0):
                return []  # its trigger never turns true
            start, is_strict = (ZERO, False) if holds else (start, is_strict)
        delay = (
            self._constant(symbols.read(element.getDelay(), where), "the delay")
            if element.isSetDelay()
            else ZERO
        )
        if symbols.value(delay):
            if when or False in bounds or any(self._moves(tree) for tree in values.values()):
                raise SurtoError("a delay is supported only after a time, and with constant values")
            start = call("+", start or ZERO, delay)
        rank = (
            self._constant(symbols.read(element.getPriority(), where), "the priority")
            if element.isSetPriority()
            else ZERO
        )
        return [
            _Event(
                element,
                name,
                values,
                when,
                start,
                bounds.get(False),
                is_strict,
                at_start,
                symbols.value(rank),
            )
        ] * bool(values)

    def _moves(self, tree: Expression) -> bool:
        return any(use.name in (*self._species, *self._symbols.changed, "t") for use in names(tree))

    def _constant(self, tree: Expression, what: str) -> Expression:
        if self._moves(tree := self._symbols.opened(tree)):
            raise SurtoError(f"{what} must be constant")
        return tree

    def _switch(self, name: str, events: list[_Event]) -> None:
        first = self._symbols.fresh(f"{name}_start")
        found: Expression = Name(first)
        for level, event in enumerate(events, 1):
            with self._symbols.locating(event.element, f"event '{event.name}'"):
                value = self._constant(
                    event.values[name], f"with a trigger on the state, the value of '{name}'"
                )
            found = call("where", call("<", Number(level - 0.5), Name(self.switches[name])), value, found)
            self._levels[name, event.name] = level
        self.parameters |= {first: self._symbols.starts[name], name: found}

    def _tables(self, event: _Event) -> Iterator[dict[str, Any]]:
        now = self._now | ({} if event.when else {"t": event.start or ZERO})
        event = replace(event, values={name: substituted(tree, now) for name, tree in event.values.items()})
        resets: dict[str, Any] = {}
        sets: dict[str, Any] = {}
        with self._symbols.locating(event.element, f"event '{event.name}'"):
            for name, tree in event.values.items():
                if name in self.switches:
                    resets[self.switches[name]] = self._levels[name, event.name]
                elif name in self._species:
                    resets[name] = plain(tree)
                elif any(use.name in (*self._species, *self.switches.values()) for use in names(tree)):
                    raise SurtoError(f"the value of parameter '{name}' cannot depend on the state")
                else:
                    sets[name], self._now[name] = plain(tree), tree
            start = event.start or ZERO
            if sets:
                yield {"name": event.name + " sets" * bool(resets), "start": plain(start), "set": sets}
            if event.when:
                span = {key: plain(x) for key, x in (("start", event.start), ("end", event.end)) if x}
                timing = {"when": plain(substituted(event.when, now)), **span} | (
                    {} if event.at_start else {"at_start": False}
                )
                yield {"name": event.name, **timing, "reset": resets}
            elif resets:
                later = call("*", start, _JUST_AFTER) if self._symbols.value(start) else Number(1e-11)
                yield {"name": event.name, "at": plain(later if event.is_strict else start), "reset": resets}


def _conjuncts(tree: Expression) -> Iterator[Expression]:
    if isinstance(tree, Call) and tree.op == "and":
        for each in tree.args:
            yield from _conjuncts(each)
    else:
        yield tree
