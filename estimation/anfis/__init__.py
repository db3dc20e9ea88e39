"""ANFIS: one Sugeno core, and the state-of-charge and capacity-fade models built on it."""
