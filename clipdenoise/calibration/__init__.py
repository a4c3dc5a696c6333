"""Preparing the samples for the filter: missing samples, dark frames, defects, shading and banding."""
