"""A photographer's rating, colour label and keywords, in XMP packets and in the sidecar beside a raw."""

import os
from dataclasses import replace
from html import escape
from pathlib import Path
from typing import Any
from xml.dom import minidom
from xml.parsers.expat import ExpatError

from clipdenoise.frame.metadata import Metadata, Tag
from clipdenoise.io.fields.tags import BYTE, RATING, T, pick

#: By a property's name, its values.
Labels = dict[str, list[str]]

RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
NAMESPACES = {
    "xmp": "http://ns.adobe.com/xap/1.0/",
    "dc": "http://purl.org/dc/elements/1.1/",
    "lr": "http://ns.adobe.com/lightroom/1.0/",
    "darktable": "http://darktable.sf.net/",
    "digiKam": "http://www.digikam.org/ns/1.0/",
}
#: The properties, and the kind of array of those that are one.
PROPERTIES = {"xmp:Rating": "", "xmp:Label": "", "dc:subject": "Bag", "lr:hierarchicalSubject": "Bag"}
PROPERTIES |= {"darktable:colorlabels": "Seq", "digiKam:ColorLabel": "", "digiKam:TagsList": "Seq"}
EMPTY = f'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="{RDF}"/></x:xmpmeta>'.encode()
#: What a packet that is not XML can raise. An unknown encoding is a LookupError.
UNREADABLE = (ExpatError, ValueError, LookupError, RecursionError)
#: A bound on the work that a stray file can cause. A sidecar with drawn masks has a few megabytes.
MAX_BYTES = 32 << 20


def with_sidecar_labels(metadata: Metadata, raw: Path) -> Metadata:
    """Add those of NAME.xmp and then NAME.EXT.xmp. They overrule the raw's own, which editors leave alone."""
    labels: Labels = {}
    tags, dropped = metadata.tags, list(metadata.dropped)
    for name in dict.fromkeys([raw.stem, raw.name]):
        for path in filter(os.path.isfile, (raw.with_name(name + suffix) for suffix in (".XMP", ".xmp"))):
            try:
                with open(path, "rb") as file:
                    labels |= labels_in(file.read(MAX_BYTES) or EMPTY)
            except (OSError, *UNREADABLE):
                dropped.append("the rating and keywords of its XMP sidecar, which cannot be read")
    if labels:
        try:
            packet = _with_labels(tags[T.XMP].data if T.XMP in tags else EMPTY, labels)
        except UNREADABLE:
            packet = _with_labels(EMPTY, labels)
            dropped.append("its own XMP, which cannot be read")
        tags = pick(tags, tags.keys() - (RATING if "xmp:Rating" in labels else set()))
        tags[T.XMP] = Tag(BYTE, packet)
    return replace(metadata, tags=tags, dropped=tuple(dropped))


def labels_in(packet: bytes) -> Labels:
    """Raises one of UNREADABLE."""
    labels = {}
    for name, node in _properties(_root(packet)):
        if node.nodeType == node.ATTRIBUTE_NODE:
            labels[name] = [node.value]
        else:
            items = node.getElementsByTagNameNS(RDF, "li") if PROPERTIES[name] else [node]
            texts = (
                (part.data for part in item.childNodes if isinstance(part, minidom.Text)) for item in items
            )
            labels[name] = list(map("".join, texts))
    return labels


def description(labels: Labels) -> str:
    """As an element for a packet's rdf:RDF."""
    lines = [" ".join(f'xmlns:{prefix}="{uri}"' for prefix, uri in {"rdf": RDF, **NAMESPACES}.items())]
    lines[0] = f'<rdf:Description rdf:about="" {lines[0]}>'
    for name, values in labels.items():
        content = escape("".join(values))
        if array := PROPERTIES[name]:
            items = "".join(f"<rdf:li>{escape(value)}</rdf:li>" for value in values)
            content = f"<rdf:{array}>{items}</rdf:{array}>"
        lines.append(f"<{name}>{content}</{name}>")
    return "\n".join([*lines, "</rdf:Description>\n"])


def _with_labels(packet: bytes, labels: Labels) -> bytes:
    root = _root(packet)
    for name, node in _properties(root):
        if name in labels and node.nodeType == node.ATTRIBUTE_NODE:
            node.ownerElement.removeAttribute(node.name)
        elif name in labels:
            node.parentNode.removeChild(node)
    root.appendChild(minidom.parseString(description(labels)).documentElement)
    return "".join(node.toxml() for node in root.ownerDocument.childNodes).encode()


def _root(packet: bytes) -> Any:
    """Its rdf:RDF. Unlike ElementTree, minidom keeps the prefixes, by which some programs find a property."""
    is_utf16 = b"\0" in packet[:4]
    document = minidom.parseString(packet if is_utf16 else packet.partition(b"\0")[0].strip())
    return document.getElementsByTagNameNS(RDF, "RDF")[0]


def _properties(root: Any) -> list[tuple[str, Any]]:
    """Each of PROPERTIES that the picture has, whether as an attribute or an element, under any prefix."""
    prefixes = {uri: prefix for prefix, uri in NAMESPACES.items()}
    subjects = (each for each in root.childNodes if each.nodeType == each.ELEMENT_NODE)
    nodes = (node for each in subjects for node in (*each.attributes.values(), *each.childNodes))
    named = ((f"{prefixes.get(node.namespaceURI)}:{node.localName}", node) for node in nodes)
    return [(name, node) for name, node in named if name in PROPERTIES]
