"""The keys of the JSON in a clip's recipe, in the order of their classes' fields. They are the format."""

RAW_FRAMES = ("pixel_format", "width", "height", "alignment", "bottom_up", "chroma_swapped")
ENCODING = ("codec", "width", "height", "pixel_format", "options", "runs", "blank", "blank_extradata")
