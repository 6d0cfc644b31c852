"""The async services, their supervision and their outlets."""
