"""The link budget, the frequency plan, and the impedance of traces."""
