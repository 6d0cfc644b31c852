"""The SQLite archive, which keeps everything that must not be lost."""
