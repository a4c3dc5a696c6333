"""The TIFF fields in which DNG, TIFF and most raws describe a picture."""
