"""Turns frames into what the archive keeps of them: samples, on-board records and mail."""
