"""QGIS layers in and out: sources, sinks, styles and playback."""
