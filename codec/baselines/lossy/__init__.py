"""Predictive, transform, subband, vector and inter-frame coding of planes of real numbers."""
