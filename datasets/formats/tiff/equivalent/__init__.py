"""TIFF that comes back equal in samples and in every other byte, but with its strips compressed anew by a library.

It is for Zstandard, LZMA, LERC and the image codecs, which have no encoder of ours, and for all that format 1 archived.
"""
