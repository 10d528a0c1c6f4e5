"""From records to arrays and files: `open_archive`, `open_store`, and what `restore` and `verify` read with."""
