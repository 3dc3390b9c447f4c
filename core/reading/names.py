"""What a field holds, as far as its name tells, in the languages that agencies publish in."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|[^\W\d_A-Za-z]+")
_ACCENTS = re.compile("[\u0300-\u036f]")


@lru_cache(maxsize=4096)
def words(name: str) -> tuple[str, ...]:
    """The words of a name like ``ResultMeasure/UnitCode``, in lower case and without accents."""
    plain = unicodedata.normalize("NFC", _ACCENTS.sub("", unicodedata.normalize("NFKD", name)))
    return tuple(word.casefold() for word in _WORD.findall(plain))


@dataclass(frozen=True)
class Role:
    """A kind of field. Its names have a ``key`` word, and ``fillers`` that change no meaning."""

    key: str
    fillers: str = ""

    def rest(self, name: str) -> set[str] | None:
        """The other words of a name that has a key word, such as ``{'wind'}`` of ``wind_unit``."""
        key, fillers, compound = self._patterns
        if compound.fullmatch("".join(words(name))):
            return set()
        # Only long words are taken apart, as capitals run LATITUDEMEASURE together.
        keys = {w for w in words(name) if (compound if len(w) > 9 else key).fullmatch(w)}
        others = {w for w in words(name) if not fillers.fullmatch(w)}
        return others - keys if keys else None

    @cached_property
    def _patterns(self) -> tuple[re.Pattern[str], ...]:
        key, filler = ("|".join(one.split()) for one in (self.key, f"{self.fillers} {_FILLERS}"))
        long = "|".join(word for word in filler.split("|") if len(word) > 3) or filler
        compound = f"(?:{long}){{0,2}}(?:{filler})?(?:{key})(?:{filler}){{0,2}}"
        return tuple(map(re.compile, (key, f"{filler}|(?:{long}){{2,3}}", compound)))

    def mentions(self, name: str) -> bool:
        return self.rest(name) is not None

    def fits(self, name: str) -> bool:
        return self.rest(name) == set()


_FILLERS = "of de du der del la"
_CODE = "id identifier code cd codigo cod codice no nr num numero number key ref name nom nombre"
_RESULT = "result sample reported measure measurement value observation obs data"

STATION = Role(
    "stations? stn sta sites? wells? sensors? locations? monitor gauge gage borehole piezometer "
    "samplingpoint point estacion estacao stazione messstelle posto poste indicativo "
    ".*站.* .*监测点.* 観測所.* 地点.* 측정소.* станция",
    f"{_CODE} index air quality monitoring sampling eoi eo i local",
)
IDENTIFIER = Role(f"{_CODE} fid objectid index row", "field unnamed")
TIME = Role(
    "date time datetime timestamp datum zeit zeitstempel fecha data dia dt tijd period jour "
    "yyyymmdd.* aaaammjj.* 时间 日期 時間 日時 年月日.* 날짜 일시 дата время",
    "mess sample sampling observation obs activity start begin from inicio debut utc local",
)
YEAR = Role("year yr yyyy yy jahr ano anio annee an anno jaar 年 год", "obs")
MONTH = Role("month mon mo mm monat mes mois mese maand 月 месяц", "obs")
DAY = Role("day dy da dd tag dia jour giorno dag 日 день", "obs month")
DAY_OF_YEAR = Role("doy dayofyear yday jday julianday julian")
HOUR = Role(
    "hour hr hh hhmm hhmn hrmn stunde uhrzeit zeit hora heure ora uur time tm tid tijd "
    "时 時 時刻 час",
    "obs sample day start local utc",
)
MINUTE = Role("minute mi mn min minuto minuut 分")
SECOND = Role("second sec ss sekunde segundo seconde 秒")
ZONE = Role("tz timezone zone zeitzone", "time code cd utc")
VALUE = Role(
    "value val v va result concentration conc measurement reading wert messwert valor valeur "
    "valore waarde 浓度 值 値 значение",
    f"{_RESULT} numeric arithmetic mean",
)
QUANTITY = Role(
    "parameters? param parm pollutant variable characteristic analyte determinand element "
    "constituent datatype magnitud contaminante parametro parametre polluant inquinante "
    "schadstoff komponente component",
    f"{_CODE} air label notation",
)
UNIT = Role(
    "units? uom einheit unidad unidade unite unita eenheid 单位 単位",
    f"{_RESULT} code cd name label medida mesure misura concentration standard "
    "parameter param determinand analyte variable pollutant characteristic notation",
)
VALIDITY = Role("valid validity validite valido validez gueltig gultig", f"{_RESULT} is flag code")
FLAG = Role(
    "flags? [qm]flag qc qa qaqc quality qualite qualitat calidad status statut estado "
    "qualifiers? remark rmk attributes censored cd",
    f"{_RESULT} code identifier notation control q m",
)
SPAN = Role("period periode duration days dapr accumulation dauer")
CRS = Role("epsg srid crs srs", "code")
DIRECTION = Role("direction dir wd wdir dd drct azimuth bearing windrichtung richtung direccion")
DETECTION = Role("detection detect detected", f"{_RESULT} condition text flag")
LIMIT = Role(
    "limit lod loq mdl dl rl nachweisgrenze bestimmungsgrenze",
    "detection quantitation quantification reporting method measure value",
)
LONGITUDE = Role(
    "lon long lng longitude longitud longitudine laenge lange langengrad "
    "经度 経度 經度 경도 долгота",
    "x decimal dec station site geo geogr dd deg degrees e east w west wgs84 wgs 84 va measure",
)
LATITUDE = Role(
    "lat latitude latitud latitudine breite breitengrad 纬度 緯度 위도 широта",
    "y decimal dec station site geo geogr dd deg degrees n north s south wgs84 wgs 84 va measure",
)
_PLANAR = "point coord coordinate coordenada coordinaat koordinate coordonnee loc location utm m ft"
EASTING = Role("x east easting rechtswert ostwert", _PLANAR)
NORTHING = Role("y north northing hochwert nordwert", _PLANAR)


def named(names: Iterable[str], role: Role) -> list[str]:
    """The names that say a role and nothing else."""
    return [name for name in names if role.fits(name)]


def station_names(names: Iterable[str]) -> list[str]:
    """The names that may hold station ids: stations before sensors, and ids before names."""

    def rank(name: str) -> tuple[bool, bool, bool]:
        text = "".join(words(name))
        return not STATION.fits(name), "sensor" in text, bool(re.search("name|nom", text))

    general = {"id", "code", "name", "codigo"}
    return sorted((n for n in names if STATION.fits(n) or "".join(words(n)) in general), key=rank)


def describing(value: str, names: Iterable[str], role: Role) -> list[str]:
    """The fields of a role that are about the field ``value``, and not about another."""
    own = set(words(value))
    rests = {name: role.rest(name) for name in names if name != value}
    found = [name for name, rest in rests.items() if rest is not None and rest <= own]
    return sorted(found, key=lambda name: -len(own & set(words(name))))
