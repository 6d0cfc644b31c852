"""The small pieces of a mission file that both directions use: types, formulas, calibrations and checksums."""
