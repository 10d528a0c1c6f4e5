"""Every id that a tile's header may name. A released id never changes its meaning: a better model gets a new one."""

from jirei.codec.learning.profiles import LEARNING_MODELS

RAW, FLAT, GENERAL_PURPOSE, REFERENCE, WITHOUT_REPEATS = range(5)
MODELS = {**LEARNING_MODELS}  # those that learn: 16 fast, 17 default, 18 max
SWIFT = 19
NEWEST = {model.profile: model_id for model_id, model in sorted(MODELS.items())}  # what each profile writes
