"""A module or folder for each format. Its `find` reads a file's header into a `StoredImage`."""
