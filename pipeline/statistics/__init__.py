"""`stats`: what an archive holds and where its bytes go."""
