"""The records of every run: the log and the manifests, which are the truth, and the catalogue that indexes them."""
