"""Preparing the samples for the filter: missing samples, dark frames, defects, outliers and banding."""
