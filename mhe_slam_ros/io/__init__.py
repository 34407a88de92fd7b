"""Files and messages in, measurements out. Private."""
