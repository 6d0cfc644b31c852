"""Turns XTCE, the XML Telemetric and Command Exchange of the OMG and CCSDS, into a mission file."""
