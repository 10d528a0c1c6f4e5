"""How tasks run. It knows nothing of archives."""
