"""The napari plugin. Only `window.py` and `widgets/` import napari or Qt."""
