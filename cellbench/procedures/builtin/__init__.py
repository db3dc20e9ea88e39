"""The procedures that ship, one module each. `catalogue.py` lists them."""
