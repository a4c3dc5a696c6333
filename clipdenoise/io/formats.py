"""File name suffixes, in lower case. They pick files out of a folder; the content picks the reader."""

TIFF_SUFFIXES = frozenset({".tif", ".tiff"})
IMAGE_SUFFIXES = TIFF_SUFFIXES | {".png"}
RAW_SUFFIXES = frozenset(
    {
        *(".3fr", ".arq", ".arw", ".cr2", ".cr3", ".crw", ".cs1", ".dcr", ".dng", ".erf", ".fff"),
        *(".gpr", ".iiq", ".k25", ".kdc", ".mdc", ".mef", ".mos", ".mrw", ".nef", ".nrw", ".orf"),
        *(".ori", ".pef", ".raf", ".raw", ".rw2", ".rwl", ".sr2", ".srf", ".srw", ".sti", ".x3f"),
    }
)
