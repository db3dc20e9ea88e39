"""A batch from its files to its classes and packs, its progress on the bench, and a demo batch."""
