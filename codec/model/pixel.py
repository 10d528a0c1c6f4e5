"""What the stages know of the sixteen pixels in hand: named slots of one small array, a value in each lane."""

GUESS = 0  # the predictors' mean
SCALE = 16  # the size of the errors nearby
TOP = 32  # the plane's largest value
VALUE = 48  # the pixel, once it is known
LIVE = 64  # 1 inside the plane, 0 in its padding
CENTRES = 80  # for each component of the mixture, the value that it stands on
MOST_COMPONENTS = 27
LESSON = CENTRES + 16 * MOST_COMPONENTS  # the slots up to here, with the network's inputs, are enough to learn from

X, Y = LESSON, LESSON + 16
BASE = LESSON + 32  # the reference's pixel that the search subtracts, or 0
TEMPLATE_MEAN, TEMPLATE_ENERGY = LESSON + 48, LESSON + 64
LOG_SCALE = LESSON + 80
SURPRISE = LESSON + 96  # equation 12, in nats
LENGTH = LESSON + 112  # the value's own, equation 11
CALM = LESSON + 128  # one number: the share of recent steps that cost next to nothing
SIZE = LESSON + 144
