import json
import math
from pathlib import Path
from unittest.mock import ANY

import pytest
from hypothesis import given
from hypothesis import strategies as st

from clipdenoise.errors import ClipdenoiseError
from clipdenoise.io.profiles import load_profile, load_response_table, parse_profile, save_profile
from clipdenoise.noise.profile import PlaneNoise

#: Never edit this file: every later release must go on reading it.
VERSION_1 = Path(__file__).parent / "stored" / "profile_v1.json"
TEXT = VERSION_1.read_text()


def written(folder, content):
    path = folder / "file"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def edited(path, value):
    stored = place = json.loads(TEXT)
    *parents, key = path.split(".")
    for parent in parents:
        place = place[parent]
    place[key] = value
    return stored


def test_format_version_1():
    profile = load_profile(VERSION_1)
    assert (profile.a, profile.b, profile.white_level, profile.response) == (0.004, 0.0004, 16383, None)
    assert profile.planes == {
        "R": PlaneNoise(0.005, 0.0006, -0.143, math.inf, 2048, "none"),
        "G1": PlaneNoise(0.004, 0.0004, -0.143, 0.931, 2048, "hard"),
        "G2": PlaneNoise(0.004, 0.0004, -0.143, 0.931, 2049, "hard"),
        "B": PlaneNoise(0.0045, -1e-05, -math.inf, 0.9, 2048, "soft"),
    }
    assert profile.spectrum.correlation(1)[1].tolist() == pytest.approx([0.25, 1.05, 0.25])
    assert profile.details["gain_dn_per_electron"] == 57.34


def test_saving_loses_nothing(tmp_path):
    save_profile(tmp_path / "saved.json", load_profile(VERSION_1))
    assert json.loads((tmp_path / "saved.json").read_text()) == json.loads(TEXT) | {"diagnostics": ANY}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_as_windows_saves_it(tmp_path, encoding):
    content = TEXT.replace("\n", "\r\n").encode(encoding)
    assert load_profile(written(tmp_path, content)) == load_profile(VERSION_1)


def test_a_legacy_code_page_changes_no_number(tmp_path):
    content = TEXT.replace("IMG_0001", "été").encode("cp1252")
    assert load_profile(written(tmp_path, content)).planes == load_profile(VERSION_1).planes


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (TEXT[:200], "line"),
        (TEXT + TEXT, "several profiles"),
        ("[" * 100_000, "nested too deeply"),
        ('{"a": 1}', "not a noise profile"),
        (TEXT.replace('"a": 0.005', '"a": 0.005, "a": 0.5'), "twice"),
        (b"II*\0\x08\0\0\0\xff\xfe", "not valid JSON"),
    ],
    ids=range(7),
)
def test_a_file_that_is_no_profile(tmp_path, content, cause):
    with pytest.raises(ClipdenoiseError, match=cause):
        load_profile(written(tmp_path, content))


@pytest.mark.parametrize(
    ("path", "value", "cause"),
    [
        ("schema", 2, "update"),
        ("planes", {}, "planes"),
        ("planes.R.a", -1, '"a" of plane'),
        ("planes.R.b", math.nan, "finite"),
        ("planes.R.b", "0.1", "number"),
        ("planes.G1.b", -1, "nowhere positive"),
        ("planes.G1.clip_low", 1, "under"),
        ("planes.R.saturation", "hard", "clip_high"),
        ("white_level", 100, "black_level"),
        ("spectrum.nearby", [[1, 1, 1]] * 3, "autocovariance"),
        ("spectrum.opponents", [[[1]]], "two squares"),
        ("response", "os:system", "response"),
        ("response", [1, 0], "response"),
    ],
)
def test_an_impossible_value_is_named(path, value, cause):
    with pytest.raises(ClipdenoiseError, match=cause):
        parse_profile(edited(path, value))


@given(
    st.recursive(
        st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=3), st.lists, max_leaves=4
    )
)
def test_any_value_anywhere_gives_a_profile_or_one_line(value):
    stored = json.loads(TEXT)
    paths = [
        *stored,
        *(f"planes.G1.{key}" for key in stored["planes"]["G1"]),
        *(f"spectrum.{key}" for key in stored["spectrum"]),
    ]
    for path in paths:
        try:
            json.dumps(parse_profile(edited(path, value)).to_dict(), allow_nan=False)
        except ClipdenoiseError as error:
            assert "\n" not in str(error)


@pytest.mark.parametrize(
    "content",
    [
        "0\n0.25\n1\n",
        "# light\r\n0\r\n\r\n0.25\r\n1".encode("utf-16"),
        "[0, 0.25, 1]",
        "code,light\n0,0\n1,0.25\n2,1\n",
        "code;light\n0;0\n0,5;0,25\n1;1\n",
    ],
)
def test_response_tables(tmp_path, content):
    assert load_response_table(written(tmp_path, content)) == (0, 0.25, 1)


@pytest.mark.parametrize(
    "content", ["0\n0,25\n1\n", "0,0\n0,25\n1,0\n", "0\nx\n1", "1\n0\n", "words", "0 0\n1 0.5\n5 1"]
)
def test_unclear_response_tables_are_refused(tmp_path, content):
    with pytest.raises(ClipdenoiseError, match="response table"):
        load_response_table(written(tmp_path, content))


@pytest.mark.parametrize(
    "content",
    [
        *("code,light\n0,\n1,\n2,\n", "0;\n1;\n2;", "0\t\n1\t\n2\t\n", ",0\n,1\n,2", '0,""\n1,""'),
        *("0,\n0.5,\n1,", "code;light\n0;\n16;\n255;", "Code\n0\n0.5\n1", "0\n128\n255", "1 2 3 4"),
        "\n".join(map(str, range(256))),
    ],
)
def test_a_response_table_of_codes_alone_is_refused(tmp_path, content):
    with pytest.raises(ClipdenoiseError, match="empty column"):
        load_response_table(written(tmp_path, content))


@pytest.mark.parametrize("content", ["0\n0.5\n1", "0,0\n1,0.5\n2,1"])
def test_a_linear_response_can_still_be_given(tmp_path, content):
    assert load_response_table(written(tmp_path, content)) == (0, 0.5, 1)


@pytest.mark.parametrize(
    "content",
    [
        *("[\n\t0,\n\t0.25,\n\t1\n]", "0\t# black\n0.25\t# grey\n1\t# white", "0,\n0.25,\n1,\n"),
        *("light,\n0,\n0.25,\n1,", "code,light,,\n0,0,,\n1,0.25,,\n2,1,,", "0;0;\n1;0,25;\n2;1;\r\n"),
        *("0\t0\t\n1\t0.25\t\n2\t1\t\n", "0,0.25,1,", ",0\n,0.25\n,1"),
    ],
)
def test_separators_that_end_a_line_are_no_column(tmp_path, content):
    assert load_response_table(written(tmp_path, content)) == (0, 0.25, 1)


@pytest.mark.parametrize("depth", [40, 600, 100_000])
def test_a_deeply_nested_profile_is_refused(tmp_path, depth):
    content = TEXT.replace("{", '{"note": ' + "[" * depth + "]" * depth + ",", 1)
    with pytest.raises(ClipdenoiseError, match="nested too deeply"):
        load_profile(written(tmp_path, content))
