"""The files with which converters that ignore BaselineExposure open a DNG at its source's brightness.

Converters keep the user's edits in these same files. So one counts as ours only while it is, to the byte,
what we wrote, and no other is ever replaced. Light, like `formats`.
"""

import os
import re
import struct
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from clipdenoise.diagnostics import Code
from clipdenoise.errors import UsageError
from clipdenoise.io.output import whole_file
from clipdenoise.settings import Settings

MARK = "clipdenoise headroom: {:.4f} EV"
MARKED = re.compile(rb"clipdenoise headroom: (-?\d{1,3}\.\d{4}) EV")
#: Follows the mark of a sidecar with the user's labels, whose bytes the mark alone does not give.
CHECKSUM = re.compile(rb"(?<= EV), CRC-32 [0-9a-f]{8}")
#: No sidecar of ours is longer.
MOST_BYTES = 64 << 20
#: In EV: a smaller change of headroom would print as 0.00.
LEAST_CHANGE = 0.005

# A second instance of the exposure module, with the automatic presets yet to be applied: it adds to whatever
# the user's workflow does. Version 3 of the format can place it without listing every module.
XMP = """<?xml version="1.0" encoding="UTF-8"?>
<x:xmpmeta xmlns:x="adobe:ns:meta/" x:xmptk="{mark}">
 <rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">
  <rdf:Description rdf:about="" xmlns:darktable="http://darktable.sf.net/"
   darktable:xmp_version="3" darktable:auto_presets_applied="0" darktable:history_end="1"
   darktable:iop_order_version="5">
   <darktable:history>
    <rdf:Seq>
     <rdf:li darktable:num="0" darktable:operation="exposure" darktable:enabled="1" darktable:modversion="6"
      darktable:params="{params}"
      darktable:multi_name="headroom" darktable:multi_priority="1" darktable:iop_order="21.5"/>
    </rdf:Seq>
   </darktable:history>
  </rdf:Description>
{labels} </rdf:RDF>
</x:xmpmeta>
"""
# A curve that is matched to the DNG's preview would make up for the headroom a second time.
PP3 = """# {mark}
[Version]
AppVersion=5.9
Version=349

[Exposure]
Auto=false
HistogramMatching=false
Compensation={ev:.4f}
{labels}"""
#: In the order of both converters' numbers, which darktable counts from 0 and RawTherapee from 1.
COLOUR_LABELS = ("red", "yellow", "green", "blue", "purple")
PP3_ESCAPES = str.maketrans({"\\": "\\\\", ";": "\\;", "\n": "\\n", "\r": "\\r", "\t": "\\t"})


def _xmp(ev: float, labels: dict[str, list[str]] | None = None) -> str:
    from clipdenoise.io.fields.xmp import description

    # Manual mode, no black offset, the exposure, two settings of the automatic mode, no camera bias.
    params = struct.pack("<iffffi", 0, 0, ev, 50, -4, 0).hex()
    return XMP.format(mark=MARK.format(ev), params=params, labels=description(labels) if labels else "")


def _pp3(ev: float, labels: dict[str, list[str]] | None = None) -> str:
    labels, lines = labels or {}, []
    if rating := re.match(r"-1|[0-5]", "".join(labels.get("xmp:Rating", ())).strip()):
        lines.append("InTrash=true" if rating[0] == "-1" else f"Rank={rating[0]}")
    colours = [
        each.strip().lower() for key in ("darktable:colorlabels", "xmp:Label") for each in labels.get(key, ())
    ]
    lines += [
        f"ColorLabel={n + 1}" for n, name in enumerate(COLOUR_LABELS) if {name, str(n)} & {*colours[:1]}
    ]
    lines = ["", "[General]", *lines] if lines else []
    if keywords := labels.get("dc:subject"):
        lines += ["", "[IPTC]", "Keywords=" + "".join(f"{each.translate(PP3_ESCAPES)};" for each in keywords)]
    return PP3.format(mark=MARK.format(ev), ev=ev, labels="".join(f"{line}\n" for line in lines))


#: By converter, what it adds to the DNG's name, and the text for an exposure and the DNG's labels.
KINDS: dict[str, tuple[str, Callable[..., str]]] = {
    "darktable": (".xmp", _xmp),
    "rawtherapee": (".pp3", _pp3),
}


def check_dng_options(target: Path, settings: Settings) -> None:
    for option, value in ("--sidecar", settings.sidecar), ("--headroom", settings.headroom):
        if value is not None and target.suffix.lower() != ".dng":
            raise UsageError(f"{option} is for a DNG: add --format dng, or end the output's name in .dng")


def write_sidecar(
    target: Path, converter: str | None, facts: dict[str, Any], earlier: dict[str, Any] | None = None
) -> dict[str, Any]:
    """`facts`, which are of the file just written, with the sidecar's name or a diagnostic added.

    Sidecars of ours that earlier runs left are brought up to date too: they would set a wrong exposure. An
    edited one was made for the DNG that was replaced, whose record is `earlier`, or else for its mark.
    """
    if "headroom_ev" not in facts:
        return facts
    notes, added, headroom = [], {}, round(facts["headroom_ev"], 4)
    for name, (suffix, text) in KINDS.items():
        path, ev = target.with_name(target.name + suffix), _lacking_ev(facts, name)
        found = _content(path)
        marked = float(mark[1]) if (mark := MARKED.search(found)) else None
        is_unchanged = marked is not None and found in (text(marked).encode(), _with_checksum(found))
        is_kept = os.path.lexists(path) and not is_unchanged
        made_for = _lacking_ev(earlier, name) if earlier and "headroom_ev" in earlier else marked
        if is_kept and made_for is not None and abs(ev - made_for) >= LEAST_CHANGE:
            notes.append(Code.HEADROOM_CHANGED(name=path.name, ev=headroom, change=round(ev - made_for, 4)))
        elif is_kept and name == converter and ev:
            notes.append(Code.SIDECAR_KEPT(name=path.name, ev=ev))
        elif is_unchanged and not ev:
            path.unlink()
        elif not is_kept and ev and (is_unchanged or name == converter):
            content = text(ev, _labels_of(target)).encode()
            content = content if content == text(ev).encode() else _with_checksum(content)
            if content != found:
                with whole_file(path) as file:
                    file.write(content)
        if name == converter:
            added["sidecar"] = str(path) if ev and not is_kept else None
    return facts | added | {"diagnostics": (*facts.get("diagnostics", ()), *notes)}


def _lacking_ev(facts: dict[str, Any], converter: str) -> float:
    """By how much the converter opens the DNG darker than its source."""
    held_back = facts.get("held_back_ev", 0)
    if converter == "darktable":
        return round(facts["headroom_ev"] + held_back + facts.get("white_level_ev", 0), 4)
    # RawTherapee adds nothing to the source, and applies the BaselineExposure of floating-point DNGs alone.
    return round(-held_back if facts.get("floating_point") else facts["headroom_ev"], 4)


def _labels_of(dng: Path) -> dict[str, list[str]]:
    """A converter that finds a sidecar goes by its rating and keywords, so it repeats the DNG's."""
    from clipdenoise.io.fields import xmp
    from clipdenoise.io.fields.directories import Header, read_header
    from clipdenoise.io.fields.tags import T

    with suppress(OSError, *xmp.UNREADABLE), dng.open("rb") as file:
        if packet := (read_header(file) or Header()).main.get(T.XMP):
            return xmp.labels_in(packet.data)
    return {}


def _with_checksum(content: bytes) -> bytes:
    bare = CHECKSUM.sub(b"", content, count=1)
    return MARKED.sub(rb"\g<0>, CRC-32 %08x" % zlib.crc32(bare), bare, count=1)


def _content(path: Path) -> bytes:
    with suppress(OSError):
        if path.is_file() and not path.is_symlink():
            with path.open("rb") as file:
                return file.read(MOST_BYTES)
    return b""
