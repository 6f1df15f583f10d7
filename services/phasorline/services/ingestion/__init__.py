"""Lines, frames, samples and reference temperatures."""
