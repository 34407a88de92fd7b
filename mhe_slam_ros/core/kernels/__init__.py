"""CasADi expressions turned into C, the buffers that they run on, and the thread pool."""
