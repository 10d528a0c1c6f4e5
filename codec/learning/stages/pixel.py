"""What the stages know of the sixteen pixels in hand: named slots of one small array, a value in each lane."""

GUESS = 0  # the predictors' mean
SCALE = 16  # the size of the errors nearby
TOP = 32  # the plane's largest value
VALUE = 48  # the pixel, once it is known
LIVE = 64  # 1 inside the plane, 0 in its padding
CENTRES = 80  # for each component of the mixture, the value that it stands on
MOST_COMPONENTS = 27
SAMPLE = CENTRES + 16 * MOST_COMPONENTS  # the slots up to here, with the network's inputs, are enough to learn from

X, Y = SAMPLE, SAMPLE + 16
BASE = SAMPLE + 32  # the reference's pixel that the search subtracts, or 0
TEMPLATE_MEAN, TEMPLATE_ENERGY = SAMPLE + 48, SAMPLE + 64
LOG_SCALE = SAMPLE + 80
SURPRISE = SAMPLE + 96  # equation 12, in nats
LENGTH = SAMPLE + 112  # the value's own, equation 11
CALM = SAMPLE + 128  # one number: the share of recent steps that cost next to nothing
MOVE = SAMPLE + 144  # what the echoes added to the guess
NEAR_SCALE, FAR_SCALE = SAMPLE + 160, SAMPLE + 176  # like SCALE, over about a hundred pixels and a thousand
UNIT, ECHO = SAMPLE + 192, SAMPLE + 208  # of the echoes; the error before their move, in that unit
LEVERAGE = SAMPLE + 224  # how unlike the first predictor's samples these taps are
SIZE = SAMPLE + 240
