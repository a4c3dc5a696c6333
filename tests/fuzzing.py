"""Seeded damage to our own test files: every outcome has to be a result or a one-line refusal.

`python -m tests.fuzzing FIRST COUNT` tries these seeds, and prints each that fails.
"""

import faulthandler
import json
import os
import random
import re
import signal
import struct
import sys
import tempfile
import traceback
import warnings
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np

import clipdenoise
from benchmarks import cameras
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.io.fields.containers import embedded_header
from clipdenoise.io.ownership import is_ours, stored_record
from clipdenoise.io.privacy import stripped
from tests.io import files

#: For one file: CPU time, and memory beyond what the libraries take.
MAX_SECONDS, MAX_BYTES = 20, 2 << 30
NUMBERS = [0, 1, 2, 3, 7, 8, 255, 256, 4095, 65535, 65536, 2**31 - 1, 2**31, 2**32 - 1]
VALUES = [None, True, -1, 0, 0.5, 1e308, float("nan"), 10**30, "", "R", [], [[]], [None], [1, 2, 3], {}]
#: What looks like a directory's entry: a code, a type and a small count.
ENTRY = re.compile(rb"(?=..[\x01-\x0d]\0[^\0][\0-\x10]\0\0)", re.DOTALL)


def originals(folder):
    """By suffix, as that decides little but the messages."""
    samples = files.codes(48, 64, low=2100)
    opcodes = struct.pack(">I", 2) + (struct.pack(">I4sII", 9, b"\1\3\0\0", 1, 8) + bytes(8)) * 2
    tags = [(50829, 4, 4, (2, 4, 46, 62)), (51009, 7, len(opcodes), opcodes), (50720, 4, 2, (50, 40))]
    tags += [(51041, 12, 2, (1e-3, 1e-6)), files.rationals(50716, range(44)), files.rationals(50730, 1)]
    rich = files.write_dng(folder / "rich.dng", samples, tags=tags)
    files.write_dng(
        folder / "linear.dng", np.dstack([samples] * 3), None, tags=[(50717, 4, 3, (4095, 4000, 3900))]
    )
    files.write_nef(folder / "in.nef", samples)
    files.write_cr2(folder / "in.cr2", samples)
    denoised = clipdenoise.denoise(
        clipdenoise.read(rich), noise=(0.004, 0.0004), filter=lambda image, _: image
    )
    for name in "ours.dng", "ours.tif":
        clipdenoise.write(folder / name, denoised, channels="all")
    found = [(path.suffix, path.read_bytes()) for path in sorted(folder.iterdir())]
    boxes = b"\0\0\0\x0cftypcrx " + b"".join(box + files.small_tiff(files.EXIF) for box in (b"CMT1", b"CMT2"))
    heap = b"Canon\0Model\0" + struct.pack("<HHII", 1, 0x080A, 12, 0) + struct.pack("<I", 12)
    return [
        *found,
        (".raf", cameras.raf(cameras.chart((72, 192), cameras.XTRANS, 1022))),
        (".iiq", files.iiq(samples, np.ones((48, 2)), np.ones((64, 2)))),
        (".rw2", files.rw2()),
        (".cr3", boxes),
        (".crw", b"II\x0e\0\0\0HEAPCCDR" + heap),
    ]


def with_changed_bytes(data, chance):
    data = bytearray(data)
    entries = [match.start() for match in ENTRY.finditer(data)] or [0]
    for _ in range(chance.randint(1, 4)):
        at, kind = chance.choice(entries), chance.randrange(7)
        number = chance.choice([*NUMBERS, chance.randrange(len(data)), at - 2 * (at > 1)]).to_bytes(
            4, "little"
        )
        if kind == 0:  # Another entry's code
            data[at : at + 2] = data[chance.choice(entries) :][:2]
        elif kind == 1:
            data[at + 2 : at + 3] = [chance.randrange(19)]
        elif kind in (2, 3):  # The count, or the value
            data[at + 4 * kind - 4 : at + 4 * kind] = number
        else:  # Where the entry points, or the start of the file
            target = int.from_bytes(data[at + 8 : at + 12], "little") if kind < 6 else 0
            at = (target + chance.choice([0, 4, 8, chance.randrange(128)])) % len(data)
            data[at : at + 4] = chance.choice([number, number[::-1], chance.randbytes(4)])
    return bytes(data[: chance.randrange(len(data))] if chance.random() < 0.05 else data)


def with_changed_record(data, chance):
    """Under a right checksum, as another program that writes our record might leave it."""
    start = data.index(b'{"schema"')
    record, size = json.JSONDecoder().raw_decode(data[start:].decode("latin-1"))
    del record["checksum"]
    parent, key = record, chance.choice(sorted(record))
    while isinstance(inner := parent[key], dict | list) and inner and chance.random() < 0.7:
        parent, key = inner, chance.choice(sorted(inner) if isinstance(inner, dict) else range(len(inner)))
    if chance.random() < 0.2:
        del parent[key]
    else:
        parent[key] = chance.choice(VALUES)
    record["checksum"] = zlib.crc32(json.dumps(record, sort_keys=True).encode())
    return (
        data[:start] + json.dumps(record, separators=(",", ":")).encode().ljust(size) + data[start + size :]
    )


def use(path, declip):
    is_ours(path)
    stored_record(path)
    with path.open("rb") as file:
        embedded_header(file)
    frame = clipdenoise.read(path)
    if frame.data.size > 10**6:  # A header may claim any size, and writing it shows nothing more.
        return
    frame = clipdenoise.declip(frame, threads=1) if declip else frame
    clipdenoise.write(path.with_name("out.dng"), frame)
    clipdenoise.write(path.with_name("out.tif"), replace(frame, metadata=stripped(frame.metadata)))


def cap_memory():
    if sys.platform == "linux":
        import resource

        taken = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (taken + MAX_BYTES, resource.getrlimit(resource.RLIMIT_AS)[1]))


def main(first, count):
    os.environ["PATH"] = ""  # exiftool is slow to start, and is not ours.
    faulthandler.enable()
    sys.stdout.reconfigure(line_buffering=True)  # A crash must not take the earlier findings with it.
    outcomes = dict.fromkeys(("results", "refusals", "failures"), 0)
    with tempfile.TemporaryDirectory() as folder:
        sound = originals(Path(folder))
        use(Path(folder, "ours.dng"), declip=True)  # Compiles, before the caps.
        cap_memory()
        warnings.simplefilter("error")
        for seed in range(first, first + count):
            chance = random.Random(seed)
            suffix, data = chance.choice(sound)
            in_record = b'{"schema"' in data and chance.random() < 0.5
            path = Path(folder, "changed" + suffix)
            path.write_bytes((with_changed_record if in_record else with_changed_bytes)(data, chance))
            print(seed, file=sys.stderr, end="\r")  # The last one shown is the one that crashed or hung.
            signal.setitimer(signal.ITIMER_PROF, MAX_SECONDS)
            try:
                use(path, in_record and chance.random() < 0.5)
                outcomes["results"] += 1
            except Exception as error:
                is_refusal = isinstance(error, ClipdenoiseError) and "\n" not in str(error)
                outcomes["refusals" if is_refusal else "failures"] += 1
                if not is_refusal:
                    places = traceback.extract_tb(error.__traceback__)
                    place = [each for each in places if f"{os.sep}clipdenoise{os.sep}" in each.filename][-1:]
                    print(
                        seed, suffix, *(f"{each.filename}:{each.lineno}" for each in place), repr(error)[:200]
                    )
    print(json.dumps(outcomes))
    return bool(outcomes["failures"])


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
