"""The phasorline command. Its flags are public; its modules are not."""
