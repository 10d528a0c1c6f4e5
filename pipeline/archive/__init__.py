"""The archive: a Zarr v3 group that mirrors the source tree, with a catalogue that says what is whole."""
