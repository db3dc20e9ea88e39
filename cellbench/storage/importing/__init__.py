"""Reading measured data from any file: one table reader and short descriptions of the dialects."""
