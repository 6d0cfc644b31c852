"""The PACSAT protocols of Price and Ward, as bytes in and values out: the file header, broadcast, and FTL0 upload."""
