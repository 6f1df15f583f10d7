"""The schema's history, which every service applies as it starts."""
