"""The Instruments page: channels, their instruments, and a search."""
