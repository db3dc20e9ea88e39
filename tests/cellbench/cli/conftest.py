from support.running import stage

__all__ = ["stage"]
