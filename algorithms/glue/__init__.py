"""What lies between QGIS and the core: parameters in, layers out."""
