"""IEEE C37.118.2, of 2005 and 2011: bytes in, values out, with no I/O."""
