"""Rules for JSON values that nobody has checked, as in a profile or a record."""

import math
from collections.abc import Callable
from typing import Any

Rule = Callable[[Any], bool]


def kind(*kinds: type) -> Rule:
    return lambda value: type(value) in kinds


def number(low: float = -1e36, high: float = 1e36) -> Rule:
    return lambda value: (
        isinstance(value, int | float) and not isinstance(value, bool) and low <= value <= high
    )


def or_null(rule: Rule) -> Rule:
    return lambda value: value is None or rule(value)


def list_of(rule: Rule, least: int = 1, most: float = math.inf) -> Rule:
    return lambda value: (
        isinstance(value, list | tuple) and least <= len(value) <= most and all(map(rule, value))
    )


def square_of(rule: Rule, most: float = math.inf) -> Rule:
    return lambda rows: list_of(list_of(rule), 1, most)(rows) and all(len(row) == len(rows) for row in rows)


def by_name(rule: Rule) -> Rule:
    return lambda value: type(value) is dict and all(map(rule, value.values()))


def with_keys(required: dict[str, Rule], **optional: Rule) -> Rule:
    """Keys that it does not know may hold anything."""
    return lambda value: (
        type(value) is dict
        and required.keys() <= value.keys()
        and all(rule(value[key]) for key, rule in (required | optional).items() if key in value)
    )
