"""From a source tree into the archive: what the driver of `compress` does, and what its tasks do."""
