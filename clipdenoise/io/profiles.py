"""Profiles and response tables on disk, read as Windows, shells and editors save them."""

import codecs
import json
import math
import re
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from clipdenoise.errors import ClipdenoiseError
from clipdenoise.io.output import whole_file
from clipdenoise.io.record import without_paths
from clipdenoise.io.rules import Rule, by_name, kind, list_of, number, or_null, square_of
from clipdenoise.noise.profile import SCHEMA, Profile
from clipdenoise.noise.response import linearize
from clipdenoise.noise.spectrum import Spectrum
from clipdenoise.settings import MAX_LEVEL

MAX_BYTES = 16 << 20
#: Of lists and objects within each other. Ours reach 5, and copying a profile recurses.
MAX_DEPTH = 32

#: An empty cell, at either end of a line or within it.
_GAP = re.compile(r"""(^|[,;])["' ]*[,;]|[,;\t]["' ]*$""")

_REMAKE = "make one with `clipdenoise estimate INPUT -o PROFILE.json`"
_TOO_DEEP = f"the profile is nested too deeply to be one: {_REMAKE}"


def save_profile(path: str | PathLike[str], profile: Profile) -> None:
    text = json.dumps(without_paths(profile.to_dict()), indent=2, allow_nan=False)
    with whole_file(Path(path)) as file:
        file.write(text.encode("ascii") + b"\n")


def load_profile(path: str | PathLike[str]) -> Profile:
    text = _read_text(Path(path), "profile")
    try:
        stored = json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        if error.msg == "Extra data" and text[error.pos] == "{":
            raise ClipdenoiseError("the file holds several profiles: keep one of them") from None
        raise ClipdenoiseError(
            f"the profile is not valid JSON (line {error.lineno}, column {error.colno}): "
            f"correct it, or {_REMAKE}"
        ) from None
    except RecursionError:
        raise ClipdenoiseError(_TOO_DEEP) from None
    except ValueError:
        raise ClipdenoiseError(f"the profile is not valid JSON: {_REMAKE}") from None
    return parse_profile(stored)


def parse_profile(stored: Any) -> Profile:
    """A profile from JSON values that nobody has checked."""
    if not isinstance(stored, dict) or "schema" not in stored or "planes" not in stored:
        raise ClipdenoiseError(f'this is not a noise profile, which has "schema" and "planes": {_REMAKE}')
    _check_depth(stored)
    if _LEVEL(stored["schema"]) and stored["schema"] > SCHEMA:
        raise ClipdenoiseError(f"the profile has the newer format {stored['schema']}: update clipdenoise")
    _require(_LEVEL(stored["schema"]) and stored["schema"] == SCHEMA, f'"schema" must be {SCHEMA}')
    whole = _checked(stored, "", _PROFILE, source="", warnings=[], uncertainty=0, trusted_share=1)
    whole["planes"] = {
        name: _plane(name, each, whole["white_level"]) for name, each in whole["planes"].items()
    }
    if whole.get("spectrum") is not None:
        whole["spectrum"] = _spectrum(whole["spectrum"])
    if whole.get("shading") is not None:
        _checked(whole["shading"], " of the shading", _SHADING)
    if whole.get("tails") is not None:
        _checked(whole["tails"], " of the tails", dict.fromkeys(("kurtosis", "floor"), _SHARE))
    if (single := whole.get("single_exposure")) is not None:
        fits = by_name(list_of(_LEVEL, 2, 2))(single) and single.keys() == whole["planes"].keys()
        _require(fits, '"single_exposure" must give a and b for each plane')
    return Profile.from_dict(whole)


def load_response_table(path: str | PathLike[str]) -> tuple[float, ...]:
    """The light values of evenly spaced codes: one a line, all on one line, or lines of code and light."""
    rows: list[list[float]] = []
    heading: list[str] = []
    gaps = []
    for place, line in enumerate(_read_text(Path(path), "response table").splitlines(), 1):
        if not (cells := _cells(line)):
            continue
        try:
            rows.append([float(cell) for cell in cells])
            gaps.append(_GAP.search(line.partition("#")[0].strip() if "#" in line else line.lstrip()))
        except ValueError:
            if rows or re.match(r"[-+.]?\d", cells[0]):  # Words above the numbers are a heading.
                raise ClipdenoiseError(
                    f"line {place} of the response table is not numbers: give one number a line"
                ) from None
            heading = re.findall(r"\w[^,;\t]*", line.partition("#")[0])
    if len(rows) > 1 and any(len(row) != 1 for row in rows):
        if any(len(row) != 2 for row in rows) or not _is_even([row[0] for row in rows], first=0):
            raise ClipdenoiseError(
                "the response table's columns are unclear: give one number a line, with a decimal point, "
                "or evenly spaced codes from 0 and their light"
            )
        rows = [row[1:] for row in rows]
    elif _are_codes([value for row in rows for value in row], heading, has_gaps=len(rows) > 1 and all(gaps)):
        raise ClipdenoiseError(
            "the response table holds only codes, and a missing or empty column for their light: "
            "add the light, or leave --response out if the data is linear"
        )
    table = tuple(value for row in rows for value in row)
    linearize([0.0], table)  # Refuses a table that is no curve.
    return table


def _is_even(codes: list[float], first: float) -> bool:
    """Whether they rise evenly from `first`, to a tenth of a step, which allows for rounding."""
    step = (codes[-1] - first) / (len(codes) - 1)
    return step > 0 and all(abs(code - first - at * step) <= 0.1 * step for at, code in enumerate(codes))


def _are_codes(column: list[float], heading: list[str], *, has_gaps: bool) -> bool:
    """Whether a table's only column is its codes, which would pass for a linear response."""
    if [name.strip("\"' ").lower() for name in heading] == ["code"] or (has_gaps and len(heading) > 1):
        return True
    are_whole = len(column) > 2 and all(value.is_integer() for value in column)
    return (has_gaps or are_whole) and _is_even(column, column[0])


def _cells(line: str) -> list[str]:
    line = line.partition("#")[0].strip()
    if re.search(r"\d[\"' ]*[;\t][\"' ]*[-\d]", line):  # Beside these separators a comma is a decimal mark.
        line = line.replace(",", ".")
    return re.findall(r"""[^\s,;"'\[\]]+""", line)


def _read_text(path: Path, what: str) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ClipdenoiseError(f"cannot read the {what} ({error.strerror}): check its path") from None
    if len(data) > MAX_BYTES:
        raise ClipdenoiseError(f"the file is too large to be a {what}: check its path")
    # Only names and comments go beyond ASCII, so a legacy code page changes no number.
    text = codecs.decode(data, json.detect_encoding(data), "replace").strip("\ufeff\x00\x1a")
    if not text.strip():
        raise ClipdenoiseError(f"the {what} is empty: check its path")
    return text.replace("\xa0", " ")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    stored: dict[str, Any] = {}
    for key, value in pairs:
        _require(stored.setdefault(key, value) is value or stored[key] == value, f"{key!r} is given twice")
    return stored


def _check_depth(stored: Any) -> None:
    level = [stored]
    for _ in range(MAX_DEPTH):
        groups = (each.values() if isinstance(each, dict) else each for each in level)
        level = [value for group in groups for value in group if isinstance(value, dict | list | tuple)]
    if level:
        raise ClipdenoiseError(_TOO_DEEP)


def _require(condition: bool, rule: str) -> None:
    if not condition:
        raise ClipdenoiseError(f"the profile is damaged ({rule}): correct it, or {_REMAKE}")


def _checked(stored: Any, where: str, rules: dict[str, tuple[Rule, str]], **defaults: Any) -> dict[str, Any]:
    """An object with its defaults. Each rule comes with the words for what it asks."""
    _require(isinstance(stored, dict), f"the value{where} must be an object")
    whole = defaults | stored
    for key, (rule, words) in rules.items():
        _require(rule(whole.get(key)), f'"{key}"{where} must be {words}')
        whole[key] = float(whole[key]) if type(whole.get(key)) is int else whole.get(key)
    if "a" in rules:
        _require(
            whole["a"] > 0 or (whole["a"] == 0 < whole["b"]),
            f'"a"{where} must be positive, or 0 with a positive "b"',
        )
    return whole


def _plane(name: str, stored: Any, white: float) -> dict[str, Any]:
    where = f" of plane {name!r}"
    _require(name.isalnum(), f"plane {name!r} must be a name")
    plane = _checked(stored, where, _PLANE, black_level=0, saturation="none")
    low = -math.inf if plane["clip_low"] is None else plane["clip_low"]
    high = math.inf if plane["clip_high"] is None else plane["clip_high"]
    _require(plane["black_level"] < white, f'"black_level"{where} must lie under "white_level"')
    _require(low < high, f'"clip_low"{where} must lie under "clip_high"')
    _require(not plane["a"] or plane["a"] * high + plane["b"] > 0, f"the variance{where} is nowhere positive")
    _require(plane["saturation"] == "none" or high < math.inf, f'saturation{where} needs a "clip_high"')
    return plane


def _spectrum(stored: Any) -> dict[str, Any]:
    spectrum = _checked(stored, " of the spectrum", _SPECTRUM, rows=0, columns=0, opponents=[])
    nearby, frequencies = spectrum["nearby"], np.linspace(-0.5, 0.5, 65)
    _require(abs(nearby[len(nearby) // 2][len(nearby) // 2] - 1) < 0.01, 'the centre of "nearby" must be 1')
    for lags in nearby, *spectrum["opponents"]:
        power = Spectrum.from_lags(lags).power(frequencies, frequencies)
        is_possible = lags[len(lags) // 2][len(lags) // 2] >= 0 and power.min() >= -0.01 * max(power.max(), 1)
        _require(is_possible, "a square of the spectrum is not the autocovariance of any noise")
    return spectrum


def _is_lags(value: Any) -> bool:
    return square_of(_LEVEL)(value) and len(value) % 2 == 1


def _is_response(value: Any) -> bool:
    with suppress(ClipdenoiseError):
        has_form = value == "srgb" or _LEVEL(value) or list_of(_LEVEL)(value)
        return has_form and linearize([0.0], value).size > 0
    return False


_LEVEL = number(-MAX_LEVEL, MAX_LEVEL)
_NUMBER, _SHARE = (_LEVEL, "a finite number"), (number(0, MAX_LEVEL), "a number, and not negative")
_NOISE = {"a": _NUMBER, "b": (number(-(MAX_LEVEL**2), MAX_LEVEL**2), "a finite number")}
_PROFILE = _NOISE | {
    "white_level": _NUMBER,
    "planes": (lambda value: isinstance(value, dict) and len(value) > 0, "an object of one plane or more"),
    "source": (kind(str), "text"),
    "warnings": (list_of(kind(str), 0), "a list of texts"),
    "uncertainty": _NUMBER,
    "trusted_share": (number(1e-3, 1), "a share over 0, up to 1"),
    "response": (or_null(_is_response), "srgb, a positive gamma or a rising table"),
}
_PLANE = _NOISE | {
    "black_level": _NUMBER,
    **dict.fromkeys(("clip_low", "clip_high"), (or_null(_LEVEL), "a finite number or null")),
    "saturation": (lambda value: value in ("hard", "soft", "none"), "hard, soft or none"),
}
_SPECTRUM = {
    **dict.fromkeys(("rows", "columns"), _SHARE),
    "nearby": (_is_lags, "a square of numbers with an odd side"),
    "opponents": (lambda value: list_of(_is_lags, 0, 2)(value) and len(value) != 1, "two squares or none"),
}
_SHADING = {
    "pivot": _NUMBER,
    "most": (number(1, 1e6), "a gain"),
    "log_gain": (square_of(_LEVEL, 19), "a square of numbers"),
    "size": (list_of(_LEVEL, 2, 2), "two numbers"),
}
