"""A step's record: its mixture, with all else that the coder needs, in named slots of one array.

The encoder keeps a ring of them, because it codes a row of regions only once it has fitted their parameters.
"""

TOP, VALUE, LIVE = 0, 16, 32
REGION = 48
HOME = 64  # the start of the window of sixteen values around the guess
WINDOW = 80  # the start of the window that holds the value, a multiple of 16 from HOME
BELOW, UPTO = 96, 112  # the mixture's mass below that window, and up to its end
LENGTH = 128  # the value's code length in nats, with no region parameters
ODDS = 144  # for each lane, the chances of its window's sixteen values
FACTORS = ODDS + 256  # likewise, what the counts multiplied them by
COMPONENTS = FACTORS + 256  # free ones, examples, point masses; each has these slots:
SHARE, CENTRE, SHARPNESS, DISTANCE = 0, 16, 32, 48
