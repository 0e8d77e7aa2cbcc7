"""The largest problem that is read at all. Synthesis has a lower limit of its own."""

FILE_BYTES = 256 * 1024
STATES = 16
INPUTS = 8
OUTPUTS = 16
PARAMETERS = 200
DELAY = 64
PACKET_LENGTH = 32
DEAD_AFTER = 60_000
HORIZON = 10_000_000
UNSAFE_BOXES = 32
NAME_CHARACTERS = 64

DEGREE = 9
TERMS = 500
NESTING = 40
EXPRESSION_CHARACTERS = 20_000
# Products of terms spent on expanding one expression.
EXPANSION_WORK = 10_000
COEFFICIENT_BITS = 2_000
# Well inside float32, so that every number of a problem can reach a board.
MAGNITUDE = 1e30
