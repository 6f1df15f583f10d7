"""The wiring check: which slips of wiring or scaling stand between a record and a line."""
