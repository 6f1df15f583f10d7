"""The values that the rest of the core works on."""
