"""Julius's module protocol: a server, and a client for it or for Julius."""
