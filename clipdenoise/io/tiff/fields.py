"""What a TIFF says beside its arrangement: the fields that a result carries, and the names of the rest."""

import json
from contextlib import suppress
from dataclasses import replace
from typing import Any

from clipdenoise.frame.metadata import Metadata, Tag, Tags
from clipdenoise.io.contents import field_name
from clipdenoise.io.fields import tags as tag
from clipdenoise.io.fields.directories import Header
from clipdenoise.io.fields.tags import T
from clipdenoise.io.pictures import STORAGE, decoding, is_lasting_text, picture_metadata
from clipdenoise.io.tiff import imagej
from clipdenoise.io.tiff.pages import Pages, directory

#: As a page stores them. A code can come twice, as tifffile writes a user's description and its own.
Fields = list[tuple[int, Tag]]


def read_metadata(tiff: Any, header: Header, pages: Pages, also: set[int]) -> Metadata:
    """With the fields of `also` too. The container can fetch each page's own text while `tiff` is open."""
    container, first = pages.container, tiff.pages.first
    handled = {T.ImageDescription, *(imagej.EXTRAS if container.flavour == "imagej" else ())}
    main = {code: field for code, field in header.main.items() if code not in handled}
    metadata = picture_metadata(replace(header, images=[main]), also)

    def own_texts(number: int) -> Tags:
        with decoding("TIFF"):
            return _texts(_fields(directory(tiff, pages.indices[number])))

    shared = _fields(first)
    common, dropped = _texts(shared) | own_texts(0), dict.fromkeys([*metadata.dropped, *pages.dropped])
    if T.ImageDescription in _uncarried(first, shared, pages):
        dropped[field_name(T.ImageDescription)] = None
    later: set[int] = set()
    for index in filter(None, pages.indices):
        page = directory(tiff, index)
        own = [each for each in _fields(page) if each not in shared]
        later |= _uncarried(page, own, pages)
        if len(pages.indices) > 1 and _texts(own):
            container = replace(container, page_fields=own_texts)
    names = [f"{name} of later pages" for name in map(field_name, sorted(later)) if name not in dropped]
    if any(not (each.is_reduced or each.is_mask) for each in first.pages or ()):
        names.append("the pictures in its SubIFDs")
    if "\n" in first.software and not first.is_scanimage:  # More than the name of the file's writer
        names.append(field_name(T.Software))
    return replace(metadata, tags=metadata.tags | common, dropped=(*dropped, *names), container=container)


def _fields(page: Any) -> Fields:
    file, found = page.parent.filehandle, []
    for field in page.tags:
        if field.code in (T.ExifIFD, T.GpsIFD):
            found.append((field.code, tag.number_tag(tag.LONG8, field.valueoffset)))
        elif field.code not in STORAGE:
            file.seek(field.valueoffset)
            if (data := file.read(field.valuebytecount)).strip(b"\0 ") or field.dtype != tag.ASCII:
                found.append((field.code, Tag(int(field.dtype), data)))
    return found


def _texts(fields: Fields) -> Tags:
    return {code: field for code, field in reversed(fields) if is_lasting_text(code, field)}


def _uncarried(page: Any, fields: Fields, pages: Pages) -> set[int]:
    """The codes of those that are neither carried as text nor a description that was understood."""
    texts = _texts(fields)
    rest = ((code, field) for code, field in fields if texts.get(code) != field)
    return {
        code for code, field in rest if code != T.ImageDescription or not _is_understood(page, field, pages)
    }


def _is_understood(page: Any, description: Tag, pages: Pages) -> bool:
    """Whether the container has all that this description says, or a warning of its own tells why not."""
    text, flavour = description.data.strip(b"\0").strip(), pages.container.flavour
    if text.startswith(b"<"):
        return bool(page.is_ome)
    if text.startswith((b"ImageJ=", b"SCIFIO=")):
        return flavour == "imagej"
    with suppress(ValueError, AttributeError, RecursionError):
        keys = json.loads(text).keys()
        return "shape" in keys and (flavour == "shaped" or keys <= {"shape", "axes", "truncated"})
    return text.startswith(b"shape=")
