"""The files with which converters that ignore BaselineExposure open a DNG at its source's brightness.

Converters keep the user's edits in these same files. So one counts as ours only while it is, to the byte,
what we would write, and no other is ever replaced. Light, like `formats`.
"""

import os
import re
import struct
from collections.abc import Callable
from pathlib import Path
from typing import Any

from clipdenoise.diagnostics import Code
from clipdenoise.errors import UsageError
from clipdenoise.io.output import whole_file

MARK = "clipdenoise headroom: {:.4f} EV"
MARKED = re.compile(rb"clipdenoise headroom: (\d{1,3}\.\d{4}) EV")
#: No sidecar of ours is longer.
MOST_BYTES = 8192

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
 </rdf:RDF>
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
"""


def _xmp(ev: float) -> str:
    # Manual mode, no black offset, the exposure, two settings of the automatic mode, no camera bias.
    return XMP.format(mark=MARK.format(ev), params=struct.pack("<iffffi", 0, 0, ev, 50, -4, 0).hex())


def _pp3(ev: float) -> str:
    return PP3.format(mark=MARK.format(ev), ev=ev)


#: By converter, what it adds to the DNG's name, and the text for a headroom.
KINDS: dict[str, tuple[str, Callable[[float], str]]] = {
    "darktable": (".xmp", _xmp),
    "rawtherapee": (".pp3", _pp3),
}


def check_sidecar(target: Path, converter: str | None) -> None:
    if converter is not None and target.suffix.lower() != ".dng":
        raise UsageError("--sidecar is for a DNG: add --format dng, or end the output's name in .dng")


def write_sidecar(target: Path, converter: str | None, facts: dict[str, Any]) -> dict[str, Any]:
    """`facts`, which are of the file just written, with the sidecar's name or a diagnostic added.

    Sidecars of ours that earlier runs left are brought up to date too: they would set a wrong exposure.
    """
    if "headroom_ev" not in facts:
        return facts
    ev, facts = round(facts["headroom_ev"], 4), dict(facts)
    for name, (suffix, text) in KINDS.items():
        path = target.with_name(target.name + suffix)
        held = _headroom_in(path, text)
        may_write = held is not None or (name == converter and not os.path.lexists(path))
        if may_write and held != ev:
            with whole_file(path) as temporary:
                temporary.write_bytes(text(ev).encode())
        if name == converter:
            facts["sidecar"] = str(path) if may_write else None
            if not may_write:
                kept = Code.SIDECAR_KEPT(name=path.name, ev=ev)
                facts["diagnostics"] = (*facts.get("diagnostics", ()), kept)
    return facts


def _headroom_in(path: Path, text: Callable[[float], str]) -> float | None:
    """None unless it is a sidecar of ours that nobody has changed."""
    try:
        if path.is_symlink() or not path.is_file() or path.stat().st_size > MOST_BYTES:
            return None
        content = path.read_bytes()
    except OSError:
        return None
    found = MARKED.search(content)
    return float(found[1]) if found and content == text(float(found[1])).encode() else None
