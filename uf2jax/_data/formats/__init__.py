"""One reader for each file format. `recognition` picks the reader by a file's content."""
