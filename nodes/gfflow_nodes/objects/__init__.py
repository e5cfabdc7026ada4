"""Connected components: labelling, selecting and measuring them."""
