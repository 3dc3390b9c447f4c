"""Space-time geostatistics without QGIS."""
