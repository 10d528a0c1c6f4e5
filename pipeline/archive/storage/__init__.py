"""Objects by key, on a disk or an object store: their names, checksums and parity, and the lock on them."""
