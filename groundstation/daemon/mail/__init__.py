"""Connections, and the transfers of mail over them and by broadcast."""
