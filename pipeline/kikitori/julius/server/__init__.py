"""The server and the client of Julius's module protocol."""
