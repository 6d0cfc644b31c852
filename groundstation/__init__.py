"""A small satellite's ground station. The public Python interface is `groundstation.api`."""

__version__ = "0.1.0"
