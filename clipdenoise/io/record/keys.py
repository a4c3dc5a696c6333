"""What the keys of a record may hold. Its checksum tells of damage, but not of another program's mistakes."""

from typing import Any

from clipdenoise.io.rules import by_name, kind, list_of, number, or_null, square_of, with_keys


def _is_name(value: Any) -> bool:
    return type(value) is str and value.isalnum()


def _is_count(value: Any) -> bool:
    return type(value) is int and 0 <= value < 2**40


def _is_side(value: Any) -> bool:
    return _is_count(value) and value < 2**28


_FLAG, _TEXT, _NAMES = kind(bool), kind(str), list_of(_is_name)
_PLANE = with_keys({}, b=number(), clip_high=or_null(number()), saturation=_TEXT)
_PICTURE = with_keys(
    {
        "layout": with_keys({"names": _NAMES, "pattern": or_null(square_of(_is_name))}),
        "black_levels": by_name(number()),
        "white_level": number(),
        **dict.fromkeys(("white_is_clip", "quantized", "lossy"), _FLAG),
    }
)
_DONE = with_keys(
    {
        "stage": lambda value: value in ("denoised", "declipped", "simulated", "merged", "noise_map"),
        "profile": with_keys({}, a=number(), b=number(), planes=by_name(_PLANE)),
        "settings": with_keys({}, remaining_error=number(0, 100)),
        "bounds": by_name(list_of(or_null(number()), 2, 2)),
        "fingerprint": _TEXT,
    }
)
_COUNTS = list_of(_is_count, 0)
_SERIES = with_keys(
    {"axes": _TEXT, "sizes": _COUNTS}, shape=_COUNTS, channel_names=list_of(_TEXT, 0), kind=_TEXT
)
#: The keys that come together, by the one that tells of them.
_PARTS = {
    "headroom_ev": with_keys(
        {"headroom_ev": number(0, 100), "tiles_checksum": _is_count},
        camera_white=number(1e-3, 1),
        held_back_ev=number(-100, 100),
        white_level_ev=number(-100, 100),
    ),
    "pages": with_keys({"pages": or_null(_NAMES)}, page_size=list_of(_is_side, 2, 2), partial=_FLAG),
    "samples": with_keys({"samples": list_of(list_of(_is_count, 2, 2))}),
    "series": with_keys(
        {"series": list_of(_SERIES), "channels": list_of(lambda own: _describes_picture(own))}
    ),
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
    if pattern and {name for row in pattern for name in row} != set(names):
        return False
    blacks, white = record["black_levels"], record["white_level"]
    return len(set(names)) == len(names) and all(blacks.get(name, white) < white for name in names)
