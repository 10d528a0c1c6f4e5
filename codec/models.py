"""Every id that a tile's header may name. A released id never changes its meaning: a better model gets a new one."""

from jirei.codec.learning.profiles import LEARNING_MODELS

RAW, FLAT, GENERAL_PURPOSE, REFERENCE, WITHOUT_REPEATS = range(5)
FLOAT_BINS, INTEGER_BINS, DECIMALS, DIFFERENCES, MOSAIC, HAAR, CLUSTERS, PIECES = range(5, 13)  # transforms
MODELS = {**LEARNING_MODELS}  # those that learn: 16 fast, 17 default, 18 max
SWIFT = 19  # 20 to 22 are the models of JPEG's coefficients
NEWEST = {model.profile: model_id for model_id, model in sorted(MODELS.items())}  # what each profile writes
