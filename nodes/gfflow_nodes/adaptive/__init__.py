"""Finding nuclei, vessels, cells and edges, with settings that are taken from the image."""
