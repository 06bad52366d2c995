"""The readers and writers of grammars: JSGF, lists of commands, and Julius's formats."""
