"""Programs that are built on the daemon: the demo, the rehearsal, the console and the doctor."""
