"""The bits of a sample's status. Zero is left for samples that have not been computed."""

PROJECTED = 1

# Caveats on a result.
BEYOND_EKMAN_DEPTHS = 2
NEAR_GAP = 4
BRIDGED = 8
EDGE_CELL = 16
NO_DENSITY = 32

# Reasons for having none.
NO_CURRENT = 64
NO_WIND = 128
SHORT_RECORD = 256
LAND = 512
TOO_DEEP = 1024
TOO_SHALLOW = 2048
EQUATOR = 4096
OUT_OF_RANGE = 8192
