"""Listing a source tree."""
