"""JPEG's own codes: `bands` undoes the Huffman code of lossy files, and `lossless` that of lossless ones."""
