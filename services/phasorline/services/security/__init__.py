"""Who may call what: TLS, users with roles, and the guard before every call."""
