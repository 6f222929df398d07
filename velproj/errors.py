"""The public errors, under the module name that programs and warning filters may use."""

from velproj.core.errors import ConfigError, InputError, StoreError, VelprojError, VelprojWarning

__all__ = ["ConfigError", "InputError", "StoreError", "VelprojError", "VelprojWarning"]
