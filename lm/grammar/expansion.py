"""From rules that refer to each other to one automaton, by Nederhof's construction for regular grammars."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from recog.base.errors import InputError
from recog.base.types import AnyPath
from recog.lm.grammar.arcs import FINAL, MAX_ARCS, START, Arc, Kind, strong_components, too_large
from recog.lm.grammar.jsgf import Choice, Expansion, Mark, Reference, Repeat, Series, parts_of
from recog.lm.grammar.phrases import Phrases
from recog.lm.grammar.ranges import Range

_HALF = math.log(2)


@dataclass(eq=False)
class Linked:
    """A rule, with the rules that the names in its body stand for."""

    name: str | None
    body: Expansion
    path: AnyPath | None = None
    line: int | None = None
    scope: Mapping[str, "Linked"] = field(default_factory=dict)


class _Use(NamedTuple):
    """A reference, and whether nothing can come before it or after it in its rule."""

    rule: Linked
    line: int
    is_first: bool
    is_last: bool


class _Cycle(NamedTuple):
    """Rules that all reach each other."""

    rules: list[Linked]
    is_left_recursive: bool


class _Job(NamedTuple):
    """Some paths from `source` to `target` that are yet to be laid."""

    expansion: Expansion
    source: int
    target: int
    cost: float
    rule: Linked
    hubs: Mapping[Linked, int]  # where each rule of the cycle ends if it is left-recursive, and else begins


def expand(public: Sequence[Linked], lists: Mapping[str, Phrases] | None = None) -> Phrases:
    """The automaton of any one of the rules. `lists` are those that its marks name."""
    lists = dict(lists or {})
    uses = _uses_by_rule(public)
    cycles = _cycles(uses)
    _check_size(public, uses, cycles)
    arcs, jobs, num_states = [], [], FINAL + 1

    def new_states(count: int) -> range:
        nonlocal num_states
        num_states += count
        return range(num_states - count, num_states)

    def enter(rule: Linked, source: int, target: int, cost: float) -> None:
        members, is_left_recursive = cycles.get(rule, _Cycle([], False))
        if not members:
            jobs.append(_Job(rule.body, source, target, cost, rule, {}))
            return
        hubs = dict(zip(members, new_states(len(members)), strict=True))
        arcs.append(Arc(hubs[rule], target, cost) if is_left_recursive else Arc(source, hubs[rule], cost))
        for member, hub in hubs.items():
            ends = (source, hub) if is_left_recursive else (hub, target)
            jobs.append(_Job(member.body, *ends, 0.0, member, hubs))

    for top, state in zip(public, new_states(len(public)), strict=True):
        mark = (Kind.RULE, top.name) if top.name else (Kind.EMPTY, "")
        arcs.append(Arc(START, state, math.log(len(public)), *mark))
        enter(top, state, FINAL, 0.0)
        while jobs:
            expansion, source, target, cost, rule, hubs = jobs.pop()
            match expansion:
                case str():
                    arcs.append(Arc(source, target, cost, Kind.WORD, expansion))
                case Mark(kind, text):
                    arcs.append(Arc(source, target, cost, kind, text))
                case Range(key=key):
                    lists[key] = lists.get(key) or expansion.phrases()
                    arcs.append(Arc(source, target, cost, Kind.LIST, key))
                case Series(()):
                    arcs.append(Arc(source, target, cost))
                case Series((Mark(Kind.OPEN) as opening, body, closing)) if hubs and any(
                    use.rule in hubs for use in _uses(rule, body)
                ):
                    # Nothing can stand before a left recursion, so a slot around one holds no words.
                    jobs.append(_Job(Series((body, opening, closing)), source, target, cost, rule, hubs))
                case Series(parts):
                    states = [source, *new_states(len(parts) - 1), target]
                    for at in reversed(range(len(parts))):
                        jobs.append(
                            _Job(parts[at], states[at], states[at + 1], 0.0 if at else cost, rule, hubs)
                        )
                case Choice(branches):
                    jobs += [_Job(each, source, target, cost + c, rule, hubs) for c, each in branches[::-1]]
                case Repeat(body):
                    # The loop has states of its own, or it would leak into the neighbouring branches.
                    first, last = new_states(2)
                    arcs += [Arc(source, first, cost), Arc(last, first, _HALF), Arc(last, target, _HALF)]
                    jobs.append(_Job(body, first, last, 0.0, rule, hubs))
                case Reference(name) if (used := rule.scope[name]) in hubs:
                    is_left = cycles[used].is_left_recursive
                    arcs.append(Arc(hubs[used], target, cost) if is_left else Arc(source, hubs[used], cost))
                case Reference(name):
                    enter(rule.scope[name], source, target, cost)
    return Phrases.trimmed(arcs, lists)


def _uses(rule: Linked, expansion: Expansion, is_first: bool = True, is_last: bool = True) -> Iterator[_Use]:
    if isinstance(expansion, Reference):
        yield _Use(rule.scope[expansion.name], expansion.line, is_first, is_last)
    parts, is_choice = parts_of(expansion), isinstance(expansion, Choice)
    if parts and isinstance(parts[0], Mark) and parts[0].kind == Kind.OPEN:
        parts = parts[1:]
    for at, part in enumerate(parts):
        if not isinstance(part, str):
            once = not isinstance(expansion, Repeat)
            first, last = is_choice or at == 0, is_choice or at == len(parts) - 1
            yield from _uses(rule, part, is_first and first and once, is_last and last and once)


def _uses_by_rule(public: Sequence[Linked]) -> dict[Linked, list[_Use]]:
    """For each rule that the public ones reach."""
    uses: dict[Linked, list[_Use]] = {}
    waiting = list(public)
    while waiting:
        if (rule := waiting.pop()) not in uses:
            uses[rule] = list(_uses(rule, rule.body))
            waiting += [use.rule for use in uses[rule]]
    return uses


def _check_size(
    public: Sequence[Linked], uses: dict[Linked, list[_Use]], cycles: dict[Linked, _Cycle]
) -> None:
    """Count before expanding, since sixty short rules can stand for more words than any memory holds."""
    sizes: dict[Linked, int] = {}
    waiting = list(public)
    while waiting:
        if (rule := waiting.pop()) in sizes:
            continue
        members = set(cycles[rule].rules) if rule in cycles else {rule}
        used = [use.rule for member in members for use in uses[member] if use.rule not in members]
        if unknown := [each for each in used if each not in sizes]:
            waiting += [rule, *unknown]
            continue
        size = sum(_size(member.body) for member in members) + sum(sizes[each] for each in used)
        if size > MAX_ARCS:
            raise too_large(f"the rule <{rule.name}>" if rule.name else "the list", rule.path, rule.line)
        sizes |= dict.fromkeys(members, size)
    if sum(sizes[rule] for rule in public) > MAX_ARCS:
        raise too_large("the grammar", public[0].path)


def _size(expansion: Expansion) -> int:
    return 1 if isinstance(expansion, str) else 1 + sum(map(_size, parts_of(expansion)))


def _cycles(uses: dict[Linked, list[_Use]]) -> dict[Linked, _Cycle]:
    """The cycle of each recursive rule."""
    numbers = {rule: number for number, rule in enumerate(uses)}
    links = [(numbers[rule], numbers[use.rule]) for rule in uses for use in uses[rule]]
    groups: dict[int, list[Linked]] = {}
    for rule, component in zip(uses, strong_components(len(uses), links), strict=True):
        groups.setdefault(component, []).append(rule)

    cycles: dict[Linked, _Cycle] = {}
    for members in groups.values():
        inside = set(members)
        inner = [(rule, use) for rule in members for use in uses[rule] if use.rule in inside]
        is_right, is_left = all(use.is_last for _, use in inner), all(use.is_first for _, use in inner)
        if not is_left and not is_right:
            rule, use = min(inner, key=lambda pair: pair[1].is_first + pair[1].is_last)
            problem = f"the rule <{rule.name}> has centre recursion through <{use.rule.name}>"
            remedy = "Recursive references must all come first, or all last with no tag after. Or use * or +."
            raise InputError(problem, remedy, rule.path, use.line)
        if inner:
            cycles |= dict.fromkeys(members, _Cycle(members, not is_right))
    return cycles
