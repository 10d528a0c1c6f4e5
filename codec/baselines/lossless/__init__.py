"""Prefix codes, arithmetic coders and the context models that drive them.

One kernel serves as both encoder and decoder. Each `code_*` step takes the value to write and returns the value that
the stream holds, so a decoder passes anything and learns the answer.
"""
