"""The three services and what they share. Their API is in `protos/`; nothing here is public."""
