"""The rasteriser, and the previews that it draws."""
