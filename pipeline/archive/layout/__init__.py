"""Where a file's data lies: its record, its tiles in shards or a pack, and the metadata that shows it to zarr."""
