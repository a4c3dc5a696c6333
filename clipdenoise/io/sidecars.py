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
from clipdenoise.settings import Settings

MARK = "clipdenoise headroom: {:.4f} EV"
MARKED = re.compile(rb"clipdenoise headroom: (\d{1,3}\.\d{4}) EV")
#: No sidecar of ours is longer.
MOST_BYTES = 8192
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
    notes, added = [], {}
    for name, (suffix, text) in KINDS.items():
        path, ev = target.with_name(target.name + suffix), _lacking_ev(facts, name)
        marked, is_unchanged = _mark_of(path, text)
        is_kept = os.path.lexists(path) and not is_unchanged
        made_for = _lacking_ev(earlier, name) if earlier and "headroom_ev" in earlier else marked
        if is_kept and made_for is not None and abs(ev - made_for) >= LEAST_CHANGE:
            notes.append(Code.HEADROOM_CHANGED(name=path.name, ev=ev, change=round(ev - made_for, 4)))
        elif is_kept and name == converter and ev:
            notes.append(Code.SIDECAR_KEPT(name=path.name, ev=ev))
        elif is_unchanged and not ev:
            path.unlink()
        elif not is_kept and ev and ev != marked and (is_unchanged or name == converter):
            with whole_file(path) as file:
                file.write(text(ev).encode())
        if name == converter:
            added["sidecar"] = str(path) if ev and not is_kept else None
    return facts | added | {"diagnostics": (*facts.get("diagnostics", ()), *notes)}


def _lacking_ev(facts: dict[str, Any], converter: str) -> float:
    """RawTherapee applies the BaselineExposure of floating-point DNGs alone."""
    return 0 if converter == "rawtherapee" and facts.get("floating_point") else round(facts["headroom_ev"], 4)


def _mark_of(path: Path, text: Callable[[float], str]) -> tuple[float | None, bool]:
    """The headroom that we wrote into it, if that still shows, and whether nobody has changed it since."""
    try:
        if path.is_symlink() or not path.is_file():
            return None, False
        with path.open("rb") as file:
            content = file.read(MOST_BYTES)
    except OSError:
        return None, False
    found = MARKED.search(content)
    return (float(found[1]), content == text(float(found[1])).encode()) if found else (None, False)
