"""Out of the archive again: `restore` and `verify`."""
