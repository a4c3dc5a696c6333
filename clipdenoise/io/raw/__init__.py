"""Camera raws in their makers' own formats, through LibRaw."""
