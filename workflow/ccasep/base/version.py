"""The release, which results record."""

__version__ = "1.2.0"
