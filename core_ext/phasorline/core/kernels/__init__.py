"""Compiled loops. They release the GIL, so their callers spread them over threads."""
