"""The swift profile: the encoder finds examples and optimises each region, and the decoder only applies them."""
