from .analysis.climatology import climatology as climatology
from .analysis.drag import estimate_drag as estimate_drag
from .analysis.eof import complex_eof as complex_eof
from .analysis.projection import project as project
from .analysis.surface import fit_surface as fit_surface
from .analysis.tides import tidal_ellipses as tidal_ellipses
from .analysis.viscosity import retrieve_viscosity as retrieve_viscosity
from .errors import ConfigError as ConfigError
from .errors import InputError as InputError
from .errors import StoreError as StoreError
from .errors import VelprojError as VelprojError
from .errors import VelprojWarning as VelprojWarning
from .pipelines.session import run as run
from .readers.bathymetry import open_bathymetry as open_bathymetry
from .readers.gauges import open_gauges as open_gauges
from .readers.profiles import open_profiles as open_profiles
from .readers.radar import open_radar as open_radar
from .readers.wind import open_wind as open_wind

__version__: str
