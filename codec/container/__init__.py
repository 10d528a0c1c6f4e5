"""How coded tiles are laid out in bytes: the bitstream, the tile header, tiling and varints."""
