"""What every part of the daemon uses: the clock, the settings, the archive, the event publisher and arming."""
