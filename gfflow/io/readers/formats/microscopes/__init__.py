"""The files of Nikon, Zeiss and Leica microscopes, through the extra "microscopy"."""
