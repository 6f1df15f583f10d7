"""The published estimators of a line, each in a module named after it."""
