"""Files of GSLIB, of its space-time KT3D, and of the Edinburgh space-time package."""
