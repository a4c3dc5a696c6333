"""What a file's metadata holds, in words for the user, for the warning of what a result lacks."""

from collections.abc import Collection

from clipdenoise.frame.stack import Container

#: How the parts begin that `--strip` would leave out anyway.
FIELD, PNG_TEXT = "the field ", "the PNG text "


def field_name(code: int) -> str:
    import tifffile  # A run that loses nothing does without it.

    name = tifffile.TIFF.TAGS.get(code, None) if code < 65000 else None  # From there on, anyone may use any.
    return f"{FIELD}{name} ({code})" if name else f"{FIELD}{code}"


def description_parts(container: Container, carried: Collection[str] = ()) -> list[str]:
    """What is lost with a container's description, but for its `carried` entries."""
    description = container.description
    if container.flavour == "fits":
        return ["the FITS header"] if description.cards else []
    if container.flavour == "ome":
        return ["the OME description"]
    if container.flavour == "plain":
        return []
    is_imagej = container.flavour == "imagej"
    keys = description.entries() if is_imagej else dict.fromkeys(key for each in description for key in each)
    lost = ", ".join(printed(key) for key in keys if key not in carried)
    return [f"{'the ImageJ' if is_imagej else 'the description'} entries ({lost})"] if lost else []


def printed(name: str) -> str:
    """A name from a file, fit for one line of a terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in name[:80])
