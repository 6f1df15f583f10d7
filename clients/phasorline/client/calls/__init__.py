"""The client's operations on each service, as coroutines."""
