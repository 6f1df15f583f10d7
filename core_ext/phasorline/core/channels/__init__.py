"""From the named channels of a file or a stream to the phasors of a line's ends."""
