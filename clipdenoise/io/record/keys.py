"""What the keys of a record may hold. Its checksum tells of damage, but not of another program's mistakes."""

from collections.abc import Callable
from typing import Any

Rule = Callable[[Any], bool]


def _kind(*kinds: type) -> Rule:
    return lambda value: type(value) in kinds


def _number(low: float = -1e36, high: float = 1e36) -> Rule:
    return lambda value: type(value) in (int, float) and low <= value <= high


def _or_null(rule: Rule) -> Rule:
    return lambda value: value is None or rule(value)


def _list(rule: Rule, least: int = 1, most: float = float("inf")) -> Rule:
    return lambda value: type(value) is list and least <= len(value) <= most and all(map(rule, value))


def _by_name(rule: Rule) -> Rule:
    return lambda value: type(value) is dict and all(map(rule, value.values()))


def _object(required: dict[str, Rule], **optional: Rule) -> Rule:
    """Keys that it does not know may hold anything."""
    return lambda value: (
        type(value) is dict
        and required.keys() <= value.keys()
        and all(rule(value[key]) for key, rule in (required | optional).items() if key in value)
    )


def _is_name(value: Any) -> bool:
    return type(value) is str and value.isalnum()


def _is_count(value: Any) -> bool:
    return type(value) is int and 0 <= value < 2**40


def _is_side(value: Any) -> bool:
    return _is_count(value) and value < 2**28


_FLAG, _TEXT, _NAMES = _kind(bool), _kind(str), _list(_is_name)
_PLANE = _object({}, b=_number(), clip_high=_or_null(_number()), saturation=_TEXT)
_PICTURE = _object(
    {
        "layout": _object({"names": _NAMES, "pattern": _or_null(_list(_NAMES))}),
        "black_levels": _by_name(_number()),
        "white_level": _number(),
        **dict.fromkeys(("white_is_clip", "quantized", "lossy"), _FLAG),
    }
)
_DONE = _object(
    {
        "stage": lambda value: value in ("denoised", "declipped", "simulated"),
        "profile": _object({}, a=_number(), b=_number(), planes=_by_name(_PLANE)),
        "settings": _object({}, remaining_error=_number(0, 100)),
        "bounds": _by_name(_list(_or_null(_number()), 2, 2)),
        "fingerprint": _TEXT,
    }
)
_COUNTS = _list(_is_count, 0)
_SERIES = _object({"axes": _TEXT, "sizes": _COUNTS}, shape=_COUNTS, channel_names=_list(_TEXT, 0), kind=_TEXT)
#: The keys that come together, by the one that tells of them.
_PARTS = {
    "headroom_ev": _object(
        {"headroom_ev": _number(0, 100), "tiles_checksum": _is_count}, camera_white=_number(1e-3, 1)
    ),
    "pages": _object({"pages": _or_null(_NAMES)}, page_size=_list(_is_side, 2, 2), partial=_FLAG),
    "samples": _object({"samples": _list(_list(_is_count, 2, 2))}),
    "series": _object({"series": _list(_SERIES), "channels": _list(lambda own: _describes_picture(own))}),
}


def is_sound(record: dict[str, Any]) -> bool:
    if record.get("stage") == "mask":
        return not record.keys() & {"layout", "headroom_ev", "pages"}
    if "pages" in record and "series" not in record and not {"page_size", "partial"} <= record.keys():
        return False
    planes = record.get("pages") or ()
    parts_fit = all(rule(record) for key, rule in _PARTS.items() if key in record)
    return parts_fit and _describes_picture(record) and set(planes) <= set(record["layout"]["names"])


def _describes_picture(record: Any) -> bool:
    if not (_PICTURE(record) and "stage" in record and (record["stage"] is None or _DONE(record))):
        return False
    names, pattern = record["layout"]["names"], record["layout"]["pattern"]
    if pattern and (
        any(len(row) != len(pattern) for row in pattern) or {n for row in pattern for n in row} != set(names)
    ):
        return False
    blacks, white = record["black_levels"], record["white_level"]
    return len(set(names)) == len(names) and all(blacks.get(name, white) < white for name in names)
