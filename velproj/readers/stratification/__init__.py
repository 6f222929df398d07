"""Temperature and salinity from CTD casts, atlases and ocean models, as N^2 on the cells of a grid."""
