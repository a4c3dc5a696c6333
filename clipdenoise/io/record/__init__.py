"""The JSON object that marks a TIFF or DNG as ours, and says what it holds."""

import json
import re
import zlib
from typing import Any

from clipdenoise import __version__
from clipdenoise.errors import ClipdenoiseError
from clipdenoise.frame.metadata import Tag, Tags
from clipdenoise.io.fields.tags import UNDEFINED, T, text, text_tag
from clipdenoise.io.record.keys import is_sound

SCHEMA = 1
NAME = "clipdenoise"
SOFTWARE = f"{NAME} {__version__}"
DAMAGED = "its clipdenoise record is damaged: make the file again from its source"


def record_tags(content: dict[str, Any]) -> Tags:
    record = without_paths({"schema": SCHEMA, **content})
    return {
        T.Software: text_tag(SOFTWARE),
        # As bytes, since exiftool would make a field name out of text in the private range.
        T.Record: Tag(UNDEFINED, json.dumps({**record, "checksum": _checksum(record)}).encode()),
    }


def without_paths(content: dict[str, Any]) -> dict[str, Any]:
    """As JSON values, with each `source` cut down to its name: a folder's can be a client's."""

    def named(entry: dict[str, Any]) -> dict[str, Any]:
        if isinstance(entry.get("source"), str):
            entry["source"] = re.split(r"[/\\]", entry["source"])[-1]  # It may come from another system.
        return entry

    return json.loads(json.dumps(content, default=lambda number: number.tolist()), object_hook=named)


def has_record(main: Tags) -> bool:
    # Converters copy fields that they do not know into their exports, but put their own name there.
    return T.Record in main and text(main, T.Software).startswith(NAME)


def parse_record(main: Tags) -> dict[str, Any] | None:
    if not has_record(main):
        return None
    try:
        record = json.loads(text(main, T.Record))
        if record["schema"] > SCHEMA:
            raise ClipdenoiseError(
                f"its record has format version {record['schema']}, and this clipdenoise reads "
                f"version {SCHEMA}: upgrade clipdenoise"
            )
        if record.pop("checksum") == _checksum(record) and is_sound(record):
            return record
    except (ValueError, TypeError, KeyError, RecursionError):
        pass
    raise ClipdenoiseError(DAMAGED)


def _checksum(record: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(record, sort_keys=True).encode())
