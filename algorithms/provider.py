"""Lists the algorithms in the Processing toolbox."""

from __future__ import annotations

from qgis.core import QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from ..core.runtime.packages import numba_trials
from .aggregate import Aggregate
from .animate import Animate
from .checkdata import CheckData
from .contours import Contours
from .crossvalidate import CrossValidate
from .definemodel import DefineModel
from .designnetwork import DesignNetwork
from .fillgaps import FillGaps
from .fitmodel import FitModel
from .framework.base import ICONS
from .framework.form import tr
from .framework.trial import try_numba
from .idw import Idw
from .importlegacy import ImportLegacy
from .importreadings import ImportReadings
from .interpolate import Interpolate
from .krige import Krige
from .krigechange import KrigeChange
from .krigepoints import KrigePoints
from .krigezones import KrigeZones
from .removetrend import RemoveTrend
from .samplevariogram import SampleVariogram
from .selectmodel import SelectModel
from .simulate import Simulate
from .widetolong import WideToLong

ALGORITHMS = (
    Interpolate,
    ImportReadings,
    WideToLong,
    ImportLegacy,
    CheckData,
    RemoveTrend,
    SampleVariogram,
    FitModel,
    DefineModel,
    SelectModel,
    Krige,
    KrigePoints,
    FillGaps,
    KrigeZones,
    KrigeChange,
    Idw,
    Simulate,
    CrossValidate,
    DesignNetwork,
    Aggregate,
    Contours,
    Animate,
)


class Provider(QgsProcessingProvider):
    def id(self) -> str:
        return "chronokrige"

    def name(self) -> str:
        return "ChronoKrige"

    def longName(self) -> str:
        return tr("ChronoKrige: space-time geostatistics")

    def svgIconPath(self) -> str:
        return str(ICONS / "chronokrige.svg")

    def icon(self) -> QIcon:
        return QIcon(self.svgIconPath())

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return [extension for _, extension in self.supportedOutputRasterLayerFormatAndExtensions()]

    def supportedOutputRasterLayerFormatAndExtensions(self) -> list[tuple[str, str]]:
        """What QGIS 4 asks in place of the extensions."""
        return [("GTiff", "tif"), ("GTiff", "tiff"), ("netCDF", "nc")]

    def defaultRasterFileFormat(self) -> str:
        return "GTiff"

    def defaultRasterFileExtension(self) -> str:
        return "tif"

    def loadAlgorithms(self) -> None:
        numba_trials.add(try_numba)
        for algorithm in ALGORITHMS:
            self.addAlgorithm(algorithm())
