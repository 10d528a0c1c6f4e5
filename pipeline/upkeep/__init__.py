"""Looking after an archive: `repair` and `forget`."""
