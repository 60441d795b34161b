"""The release, which results record."""

__version__ = "1.0.1"
