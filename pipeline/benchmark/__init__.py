"""`bench`: jirei beside other codecs. Start at `run.bench`."""
