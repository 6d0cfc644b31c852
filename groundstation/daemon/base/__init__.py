"""What every part stands on: the clock and the settings, the way to the archive, announcements, and arming."""
