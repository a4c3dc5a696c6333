"""The rating, colour label and keywords of a raw's XMP sidecar."""

import json
import os
import shutil
import sqlite3
import subprocess
from contextlib import closing
from dataclasses import replace
from xml.etree import ElementTree
from xml.sax.saxutils import escape

import pytest

from benchmarks.dng import _run
from clipdenoise import io
from clipdenoise.frame import Record
from clipdenoise.io.privacy import stripped_stack
from clipdenoise.io.reading import opened
from clipdenoise.io.samples import Overrides
from clipdenoise.io.sidecars import write_sidecar
from clipdenoise.pipeline.saving import save
from tests.io.files import codes, fields_of, write_dng, write_nef

KEYWORDS = ["Côte & <b>", '{ev} \\1; "two"', "]]></rdf:li>"]
DC, XMP = "{http://purl.org/dc/elements/1.1/}", "{http://ns.adobe.com/xap/1.0/}"


def packet(attributes="", elements=""):
    return (
        '<?xpacket begin="\ufeff"?><x:xmpmeta xmlns:x="adobe:ns:meta/">'
        '<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
        f'<rdf:Description rdf:about="" xmlns:xap="{XMP[1:-1]}" xmlns:dc="{DC[1:-1]}" '
        f'xmlns:darktable="http://darktable.sf.net/" {attributes}>{elements}</rdf:Description>'
        '</rdf:RDF></x:xmpmeta><?xpacket end="w"?>'
    ).encode()


ITEMS = "".join(f"<rdf:li>{escape(each)}</rdf:li>" for each in KEYWORDS)
SIDECAR = packet(
    'xap:Rating="4" darktable:history_end="9"',
    f"<dc:subject><rdf:Bag>{ITEMS}</rdf:Bag></dc:subject><xap:Label>Green</xap:Label>"
    "<darktable:colorlabels><rdf:Seq><rdf:li>2</rdf:li></rdf:Seq></darktable:colorlabels>",
)


def result_of(source, *, strip=False):
    """A DNG with a stop of headroom and both sidecars, and its warnings."""
    with opened(source, Overrides()) as stack:
        frame = (stripped_stack(stack) if strip else stack).page(0)
    frame.data[5, 5], target = 2, source.with_name("out.dng")
    facts = save(target, replace(frame, record=Record("declipped", {})))
    for converter in "darktable", "rawtherapee":
        write_sidecar(target, converter, facts)
    return target, [each.message for each in facts["diagnostics"]]


def labels(content):
    root = ElementTree.fromstring(content)
    ratings = [each.text for each in root.iter(XMP + "Rating")]
    ratings += [each.get(XMP + "Rating") for each in root.iter() if XMP + "Rating" in each.attrib]
    return (
        ratings,
        root.findtext(f".//{XMP}Label"),
        [each.text for each in root.findall(f".//{DC}subject/*/*")],
    )


@pytest.fixture
def source(tmp_path):
    (tmp_path / "in.nef.xmp").write_bytes(SIDECAR)
    return write_nef(tmp_path / "in.nef", codes(240, 360))


@pytest.mark.parametrize("name", ["in.nef.xmp", "in.xmp", "in.XMP"])
def test_they_reach_the_dng_and_its_sidecars_without_the_edits(source, tmp_path, name):
    (tmp_path / "in.nef.xmp").rename(tmp_path / name)
    target, warnings = result_of(source)
    for content in fields_of(target)["XMP"], (tmp_path / "out.dng.xmp").read_bytes():
        assert labels(content) == (["4"], "Green", KEYWORDS) and b'history_end="9"' not in content
    lines = (tmp_path / "out.dng.pp3").read_text("utf-8").splitlines()
    assert {"Rank=4", "ColorLabel=3"} <= set(lines) and not warnings


def test_they_overrule_the_raws_own_and_leave_the_rest(tmp_path):
    own = packet('xap:Rating="0" xap:CreatorTool="Camera"', "<xap:Label>Red</xap:Label>") + b"  \0"
    source = write_dng(tmp_path / "in.dng", codes(48, 64), tags=[(700, 1, len(own), own)])
    (tmp_path / "in.xmp").write_bytes(SIDECAR)
    (tmp_path / "in.dng.xmp").write_bytes(packet('xap:Rating="-1"'))
    content = fields_of(result_of(source)[0])["XMP"]
    assert labels(content) == (["-1"], "Green", KEYWORDS) and b'xap:CreatorTool="Camera"' in content


def test_strip_leaves_only_the_rating(source, tmp_path):
    target, _ = result_of(source, strip=True)
    for content in fields_of(target)["XMP"], (tmp_path / "out.dng.xmp").read_bytes():
        assert labels(content) == (["4"], None, [])
    assert not any("Côte".encode() in path.read_bytes() for path in tmp_path.glob("out.*"))


@pytest.mark.parametrize(
    "content", [SIDECAR[:300], b"<a/>", b"\xff\0", b'<?xml version="1.0" encoding="x"?><a/>']
)
def test_an_unreadable_sidecar_costs_only_a_warning(source, tmp_path, content):
    (tmp_path / "in.nef.xmp").write_bytes(content)
    (warning,) = result_of(source)[1]
    assert "XMP sidecar" in warning and io.read(tmp_path / "out.dng").record


@pytest.mark.parametrize(
    ("converter", "name"), [("darktable", "out.dng.xmp"), ("rawtherapee", "out.dng.pp3")]
)
def test_a_sidecar_with_labels_is_ours_until_one_is_changed(source, tmp_path, converter, name):
    target, sidecar = result_of(source)[0], tmp_path / name
    assert write_sidecar(target, converter, {"headroom_ev": 1.5})["sidecar"]
    edited = sidecar.read_bytes().replace(b"Rating>4", b"Rating>5").replace(b"Rank=4", b"Rank=5")
    assert b"1.5000" in edited and edited != sidecar.read_bytes()
    sidecar.write_bytes(edited)
    assert write_sidecar(target, converter, {"headroom_ev": 2})["sidecar"] is None
    assert sidecar.read_bytes() == edited


@pytest.mark.parametrize("has_sidecar", [True, False])
@pytest.mark.slow
def test_darktable_imports_them(source, tmp_path, has_sidecar):
    target, output, library = result_of(source)[0], tmp_path / "developed.tif", tmp_path / "library.db"
    if not has_sidecar:
        (tmp_path / "out.dng.xmp").unlink()
    core = ["--configdir", tmp_path, "--cachedir", tmp_path, "--library", library, "--disable-opencl"]
    _run(["darktable-cli", target, output, "--core", *core], output)
    with closing(sqlite3.connect(library)) as images, closing(sqlite3.connect(tmp_path / "data.db")) as data:
        assert images.execute("select flags & 7 from images").fetchall() == [(4,)]
        assert images.execute("select color from color_labels").fetchall() == [(2,)]
        assert {name for (name,) in data.execute("select name from tags")} >= set(KEYWORDS)


@pytest.mark.skipif(not all(map(shutil.which, ["exiftool", "rawtherapee-cli"])), reason="needs both programs")
def test_rawtherapee_exports_the_keywords(source, tmp_path):
    target, output = result_of(source)[0], tmp_path / "developed.jpg"
    (editing := tmp_path / "editing.pp3").write_text("[MetaData]\nMode=1\n")
    homes = dict.fromkeys(("HOME", "XDG_CONFIG_HOME", "XDG_CACHE_HOME"), str(tmp_path))
    command = ["rawtherapee-cli", "-o", output, "-s", "-p", editing, "-c", target]
    subprocess.run(command, env=os.environ | homes, capture_output=True, check=True)
    listed = subprocess.run(["exiftool", "-j", "-Keywords", output], capture_output=True).stdout
    assert json.loads(listed)[0]["Keywords"] == KEYWORDS
