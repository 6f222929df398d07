"""The config: one pydantic model a section, each setting declared once."""
