"""Profiles and response tables on disk, read as Windows, shells and editors save them."""

import codecs
import json
import math
import re
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from clipdenoise.errors import ClipdenoiseError
from clipdenoise.io.output import whole_file
from clipdenoise.io.record import without_paths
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
    with whole_file(Path(path)) as temporary:
        temporary.write_text(text + "\n", encoding="ascii")


def load_profile(path: str | PathLike[str]) -> Profile:
    text = _read_text(Path(path), "profile")
    try:
        stored = json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        if error.msg == "Extra data" and text[error.pos] == "{":
            raise ClipdenoiseError("the file holds several profiles: keep one of them") from None
        raise ClipdenoiseError(
            f"the profile is not valid JSON (line {error.lineno}, column {error.colno}): "
            f"mend it, or {_REMAKE}"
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
    if _number(stored, "schema") > SCHEMA:
        raise ClipdenoiseError(f"the profile has the newer format {stored['schema']}: update clipdenoise")
    _require(stored["schema"] == SCHEMA, f'"schema" must be {SCHEMA}')
    white = _number(stored, "white_level")
    planes = stored["planes"]
    _require(isinstance(planes, dict) and len(planes) > 0, '"planes" must list one plane or more')
    _require(isinstance(stored.get("source", ""), str), '"source" must be text')
    warnings = stored.get("warnings", [])
    _require(
        isinstance(warnings, list) and all(isinstance(line, str) for line in warnings),
        '"warnings" must be a list of texts',
    )
    return Profile.from_dict(
        {
            **stored,
            **_noise(stored, ""),
            "white_level": white,
            "uncertainty": _number({"uncertainty": 0, **stored}, "uncertainty"),
            "planes": {name: _plane(name, plane, white) for name, plane in planes.items()},
            "spectrum": _spectrum(stored.get("spectrum")),
            "response": _response(stored.get("response")),
            "shading": _shading(stored.get("shading")),
        }
    )


def load_response_table(path: str | PathLike[str]) -> tuple[float, ...]:
    """The light values of evenly spaced codes: one a line, all on one line, or lines of code and light."""
    rows: list[list[float]] = []
    gaps = []
    for number, line in enumerate(_read_text(Path(path), "response table").splitlines(), 1):
        if not (cells := _cells(line)):
            continue
        try:
            rows.append([float(cell) for cell in cells])
            gaps.append(_GAP.search(line.partition("#")[0].strip() if "#" in line else line.lstrip()))
        except ValueError:
            if rows or re.match(r"[-+.]?\d", cells[0]):  # Words above the numbers are a heading.
                raise ClipdenoiseError(
                    f"line {number} of the response table is not numbers: give one number a line"
                ) from None
    # Codes without their light would pass for a straight line.
    if len(rows) > 1 and all(gaps):
        raise ClipdenoiseError("the response table has an empty column: fill it in, or take it out")
    if len(rows) > 1 and any(len(row) != 1 for row in rows):
        codes = [row[0] for row in rows]
        step = (codes[-1] - codes[0]) / (len(codes) - 1)
        even = step > 0 and all(abs(code - index * step) <= 0.1 * step for index, code in enumerate(codes))
        if not even or any(len(row) != 2 for row in rows):
            raise ClipdenoiseError(
                "the response table's columns are unclear: give one number a line, with a decimal point, "
                "or evenly spaced codes from 0 and their light"
            )
        rows = [row[1:] for row in rows]
    table = tuple(value for row in rows for value in row)
    linearize([0.0], table)  # Refuses a table that is no curve.
    return table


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
        raise ClipdenoiseError(f"the profile is damaged ({rule}): mend it, or {_REMAKE}")


def _is_number(value: Any, limit: float = MAX_LEVEL) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < limit


def _number(stored: dict[str, Any], key: str, where: str = "") -> float:
    limit = MAX_LEVEL**2 if key == "b" else MAX_LEVEL  # b is a variance.
    _require(_is_number(stored.get(key), limit), f'"{key}"{where} must be a finite number')
    return float(stored[key])


def _noise(stored: dict[str, Any], where: str) -> dict[str, float]:
    a, b = _number(stored, "a", where), _number(stored, "b", where)
    _require(a > 0 or (a == 0 and b > 0), f'"a"{where} must be positive, or 0 with a positive "b"')
    return {"a": a, "b": b}


def _plane(name: str, stored: Any, white: float) -> dict[str, Any]:
    where = f" of plane {name!r}"
    _require(name.isalnum() and isinstance(stored, dict), f"plane {name!r} must be a name with an object")
    plane = {"black_level": 0, "saturation": "none", **stored, **_noise(stored, where)}
    plane["black_level"] = _number(plane, "black_level", where)
    _require(plane["black_level"] < white, f'"black_level"{where} must lie under "white_level"')
    low = -math.inf if plane.get("clip_low") is None else _number(plane, "clip_low", where)
    high = math.inf if plane.get("clip_high") is None else _number(plane, "clip_high", where)
    _require(low < high, f'"clip_low"{where} must lie under "clip_high"')
    _require(
        plane["a"] == 0 or plane["a"] * high + plane["b"] > 0, f"the variance{where} is nowhere positive"
    )
    _require(
        plane["saturation"] in ("hard", "soft", "none"), f'"saturation"{where} must be hard, soft or none'
    )
    _require(plane["saturation"] == "none" or high < math.inf, f'saturation{where} needs a "clip_high"')
    return {**plane, "clip_low": low, "clip_high": high}


def _spectrum(stored: Any) -> dict[str, Any] | None:
    if stored is None:
        return None
    _require(isinstance(stored, dict), '"spectrum" must be an object or null')
    spectrum = {"rows": 0, "columns": 0, "opponents": [], **stored}
    for key in ("rows", "columns"):
        _require(
            _number(spectrum, key, " of the spectrum") >= 0, f'"{key}" of the spectrum cannot be negative'
        )
    _require(
        abs(_variance_of(spectrum.get("nearby"), "nearby") - 1) < 0.01, 'the centre of "nearby" must be 1'
    )
    opponents = spectrum["opponents"]
    _require(
        isinstance(opponents, list | tuple) and len(opponents) in (0, 2),
        '"opponents" must list two squares or none',
    )
    for lags in opponents:
        _variance_of(lags, "opponents")
    return {**spectrum, "rows": float(spectrum["rows"]), "columns": float(spectrum["columns"])}


def _variance_of(lags: Any, key: str) -> float:
    """The centre of an autocovariance, which is checked."""
    side = len(lags) if isinstance(lags, list | tuple) else 0
    _require(
        side % 2 == 1
        and all(
            isinstance(row, list | tuple) and len(row) == side and all(map(_is_number, row)) for row in lags
        ),
        f'"{key}" of the spectrum must be a square of numbers with an odd side',
    )
    frequencies = np.linspace(-0.5, 0.5, 65)
    power, variance = Spectrum.from_lags(lags).power(frequencies, frequencies), lags[side // 2][side // 2]
    _require(
        variance >= 0 and power.min() >= -0.01 * max(power.max(), 1),
        f'"{key}" of the spectrum is not the autocovariance of any noise',
    )
    return variance


def _shading(stored: Any) -> dict[str, Any] | None:
    if stored is None:
        return None
    _require(isinstance(stored, dict), '"shading" must be an object or null')
    _number(stored, "pivot", " of the shading")
    _require(1 <= _number(stored, "most", " of the shading") < 1e6, '"most" of the shading must be a gain')
    terms, size = stored.get("log_gain"), stored.get("size")
    side = len(terms) if isinstance(terms, list | tuple) else 0
    _require(
        0 < side < 20 and all(_are_numbers(row, side) for row in terms) and _are_numbers(size, 2),
        'the shading needs a square of numbers as "log_gain", and two as "size"',
    )
    return stored


def _are_numbers(values: Any, count: int) -> bool:
    return isinstance(values, list | tuple) and len(values) == count and all(map(_is_number, values))


def _response(stored: Any) -> Any:
    if stored is None:
        return None
    numbers = stored if isinstance(stored, list | tuple) else [stored]
    _require(stored == "srgb" or all(map(_is_number, numbers)), '"response" must be srgb, a gamma or a table')
    try:
        linearize([0.0], stored)
    except ClipdenoiseError as error:
        _require(False, str(error))
    return stored
