"""The bits of a sample's status. Zero is left for samples that have not been computed."""

PROJECTED = 1

# Caveats on a result.
BEYOND_EKMAN_DEPTHS = 2
NEAR_GAP = 4
BRIDGED = 8
EDGE_CELL = 16
NO_DENSITY = 32
SPINNING_UP = 64

# Reasons for having none.
NO_CURRENT = 128
NO_WIND = 256
SHORT_RECORD = 512
LAND = 1024
TOO_DEEP = 2048
TOO_SHALLOW = 4096
EQUATOR = 8192
OUT_OF_RANGE = 16384
