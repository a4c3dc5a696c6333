"""FITS, read and written through astropy, which is imported only once such a file turns up."""
