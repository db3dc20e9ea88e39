"""The Python interface that scripts may rely on."""

__version__ = "1.0.0"
