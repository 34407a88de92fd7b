"""One landmark by itself, with the poses held fixed. All of it goes into one kernel."""
