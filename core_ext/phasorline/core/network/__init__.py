"""A whole network's admittances, from its buses' voltages and injections."""
