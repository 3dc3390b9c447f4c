"""One set of invented readings, written in the layouts in which agencies publish theirs."""

# ruff: noqa: E501

import gzip
import io
import zipfile

import numpy as np
import pandas as pd

LONS, LATS = (8.125, 8.5, 9.25, 9.75, 8.875), (50.25, 51.5, 50.75, 51.125, 52.375)
PLACES = list(zip(range(5), LONS, LATS))


def truth(step, count, start="2021-01-30"):
    """Readings of the stations k = 0 to 4, with the time t and the value v."""
    rows = [(*place, t) for place in PLACES for t in pd.date_range(start, periods=count, freq=step)]
    rows = pd.DataFrame(rows, columns=["k", "lon", "lat", "t"])
    return rows.assign(v=np.random.default_rng(1).gamma(9, 3, len(rows)).round(1))


DAILY, HOURLY = truth("D", 15), truth("60min", 48, "2021-01-30 01:00")
MONTHLY, TWO_MONTHS = truth("MS", 24, "2019-01-01"), truth("D", 59, "2021-01-01")


def lines(rows, header, *templates):
    """A header, and each template filled from each row; w is another quantity, n is k + 1."""
    cells = [{**r._asdict(), "w": 3 * r.v + 500, "n": r.k + 1} for r in rows.itertuples()]
    return "\n".join([header, *(one.format(**row) for row in cells for one in templates)]) + "\n"


def sites(header, template):
    return lines(DAILY.drop_duplicates("k"), header, template)


def each(rows, name, header, *templates):
    """A file for each station."""
    return {
        name.format(k=k, n=k + 1): lines(part, header.format(k=k, lon=x, lat=y), *templates)
        for k, x, y in PLACES
        for part in [rows[rows.k == k]]
    }


def across(rows, header, start, cell, by, pad=0):
    """A line for each group of rows, with a cell for each of its readings."""
    text = [header]
    for _, part in rows.groupby(by(rows)):
        cells = [cell.format(v=v) for v in part.v]
        cells += [cell.format(v=-9999)] * (pad - len(cells))
        text.append(start.format(**part.iloc[0]) + "".join(cells))
    return "\n".join(text) + "\n"


def run_of(template, numbers):
    return "".join(template.format(number) for number in numbers)


def zipped(files):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return stream.getvalue()


def by_time(rows):
    return rows.t


def by_day(rows):
    return [rows.k, (rows.t - pd.Timedelta(hours=1)).dt.date]


def by_month(rows):
    return [rows.k, rows.t.dt.month]


def by_year(rows):
    return [rows.k, rows.t.dt.year]


ALIGNED_SITES = (
    "Stations_id von_datum bis_datum Stationshoehe geoBreite geoLaenge Stationsname Bundesland\n"
    "----------- --------- --------- ------------- --------- --------- ------------ ----------\n"
) + "".join(
    f"{k + 44:05} 19370101 20240630 {40 * k:>14} {y:11.4f} {x:9.4f} {name:<30} Hessen\n"
    for (k, x, y), name in zip(PLACES, ["Aach", "Bad Homburg v. d. H.", "Au", "Alt Ruppin", "Ulm"])
)
PRODUCTS = {
    f"produkt_{k + 44:05}.txt": lines(
        HOURLY[HOURLY.k == k],
        "STATIONS_ID;MESS_DATUM;QN_9;TT_TU;RF_TU;eor",
        f"{k + 44:>11};{{t:%Y%m%d%H}};    3;{{v:6}};{{w:6.1f}};eor",
    )
    for k in range(5)
}
SITES = sites("id,name,latitude,longitude", "S{k},Site {k},{lat},{lon}")

# Each layout has its truth, its files, and what must be said. The file "stations*" is STATIONS.
LAYOUTS = {
    "state, county and site, with local and GMT times": (
        HOURLY,
        {
            "hourly.csv": lines(
                HOURLY,
                "State Code,County Code,Site Num,Parameter Code,POC,Latitude,Longitude,Datum,"
                "Parameter Name,Date Local,Time Local,Date GMT,Time GMT,Sample Measurement,"
                "Units of Measure,MDL,Uncertainty,Qualifier,Method Code,Date of Last Change",
                "06,00{k},0002,42602,1,{lat},{lon},WGS84,NO2,2020-05-0{n},03:00,{t:%Y-%m-%d},"
                "{t:%H:%M},{v},Parts per billion,0.1,,,074,2022-03-1{k}",
            )
        },
        {"time": "Date GMT"},
    ),
    "a start and an end, and invalid rows": (
        HOURLY,
        {
            **each(
                HOURLY,
                "SPO_{k}.csv",
                "Samplingpoint,Pollutant,Start,End,Value,Unit,AggType,Validity,ResultTime",
                "SPO.DE{k},8,{t},2021-03-01 {t:%H}:00:00,{v},ug.m-3,hour,1,2022-01-0{n} 10:00:00",
                "SPO.DE{k},8,2020-01-01 00:00:00,2020-01-01 01:00:00,-999,ug.m-3,hour,-1,",
            ),
            "stations.csv": sites(
                "Country,Air Quality Station EoI Code,Sampling Point Id,Longitude,Latitude",
                "Germany,DE{k},SPO.DE{k},{lon},{lat}",
            ),
        },
        {},
    ),
    "padded cells, and an aligned list of stations": (
        HOURLY,
        {**PRODUCTS, "stations.txt": ALIGNED_SITES},
        {"value": "TT_TU"},
    ),
    "zips in a folder, each with its own metadata": (
        HOURLY,
        {
            f"{k}.zip": zipped(
                {
                    name: text,
                    f"Geographie_{k}.txt": "Stations_id;Stationshoehe;Geogr.Breite;Geogr.Laenge;"
                    f"von_datum;bis_datum\n {k + 44};44.0;{y};{x};19690101;\n",
                    f"Geraete_{k}.html": "<html></html>",
                }
            )
            for (k, x, y), (name, text) in zip(PLACES, PRODUCTS.items())
        },
        {"value": "TT_TU"},
    ),
    "no headers, and an element in each row": (
        DAILY,
        {
            "2021.csv.gz": gzip.compress(
                lines(
                    DAILY,
                    "",
                    "GM00{k},{t:%Y%m%d},TMIN,{v},,,E,",
                    "GM00{k},{t:%Y%m%d},TMAX,{w},,,E,",
                ).encode()
            ),
            "stations.txt": sites("", "GM00{k} {lat:8.4f} {lon:9.4f}   1{k}.0    OLD TOWN {k}"),
        },
        {"value": "field_4", "x": "field_3", "y": "field_2", "crs": 4326}
        | {"filter": "field_3 = 'TMIN'"},
    ),
    "attributes beside each quantity": (
        DAILY,
        {
            "daily.csv": lines(
                DAILY,
                "STATION,NAME,LATITUDE,LONGITUDE,ELEVATION,DATE,PRCP,PRCP_ATTRIBUTES",
                'GM{k},"TOWN {k}, GM",{lat},{lon},1{k},{t:%Y-%m-%d},{v},",,E,"',
            )
        },
        {},
    ),
    "stations in the comments, and hours from 1 to 24": (
        HOURLY,
        {
            "result.txt": "# SOURCE: an institute, invented\n# \n"
            + sites(
                "# STN         LON(east)   LAT(north)  ALT(m)      NAME",
                "# 26{k}         {lon:.3f}       {lat:.3f}      1.90        De Dorp {k}",
            )
            + "# T         : Temperature (in 0.1 degrees Celsius), at 1.50 m\n"
            + lines(
                HOURLY.assign(
                    d=HOURLY.t - pd.Timedelta(hours=1), h=(HOURLY.t.dt.hour - 1) % 24 + 1
                ),
                "# STN,YYYYMMDD,   HH,    T",
                "  26{k},{d:%Y%m%d},{h:5},{v:5}",
            )
        },
        {},
    ),
    "a block for each site, with comments and formats": (
        DAILY,
        {
            "dv.rdb": "".join(
                each(
                    DAILY,
                    "{k}",
                    "# Data for site 0{k}\n#\nagency_cd\tsite_no\tdatetime\t1{k}_00060_00003\t"
                    "1{k}_00060_00003_cd\n5s\t15s\t20d\t14n\t10s",
                    "USGS\t0164{k}\t{t:%Y-%m-%d}\t{v}\tA",
                ).values()
            ),
            "stations.rdb": sites(
                "#\nagency_cd\tsite_no\tlat_va\tlong_va\tdec_lat_va\tdec_long_va\n"
                "5s\t15s\t16s\t16s\t16s\t16s",
                "USGS\t0164{k}\t501500\t0080730\t{lat}\t{lon}",
            ),
        },
        {},
    ),
    "the same time in UTC and local, and several pollutants": (
        DAILY,
        {
            "aq.csv": lines(
                DAILY,
                "locationId,location,utc,local,parameter,value,unit,latitude,longitude",
                "{k},W {k},{t:%Y-%m-%d}T00:00:00Z,{t:%Y-%m-%d}T02:00:00+02:00,no2,{v},ppb,{lat},{lon}",
                "{k},W {k},{t:%Y-%m-%d}T00:00:00Z,{t:%Y-%m-%d}T02:00:00+02:00,co,{w},ppm,{lat},{lon}",
            )
        },
        {"filter": "parameter = 'no2'"},
    ),
    "two pollutants under each station, with status and unit": (
        HOURLY,
        {
            "air.csv": across(
                HOURLY,
                "Hourly data\nAll data GMT\nStatus: V=Verified, P=Provisional, N=Not Verified\n"
                + f"Site Name,{run_of(',Town {},,,,,', range(5))}\n"
                + f"Latitude,{run_of(',{},,,,,', LATS)}\nLongitude,{run_of(',{},,,,,', LONS)}\n"
                + "Date,Time"
                + ",Ozone,status,unit,PM10,status,unit" * 5,
                "{t:%d-%m-%Y},{t:%H:%M}",
                ",{v},V,ugm-3,No data,,",
                by_time,
            )
            + "End\n"
        },
        {},
    ),
    "places in the rows below the stations' names": (
        DAILY,
        {
            "rain.csv": across(
                DAILY,
                f"Station{run_of(';P{}', range(5))}\nLon{run_of(';{}', LONS)}\n"
                f"Lat{run_of(';{}', LATS)}\nAltitude{run_of(';{}00', range(1, 6))}",
                "{t:%d/%m/%Y}",
                ";{v}",
                by_time,
            ).replace(".", ",")
        },
        {},
    ),
    "a column for each station, beside date, hour and type": (
        HOURLY,
        {
            "sites.csv": across(
                HOURLY,
                "date,hour,type" + run_of(",100{}A", range(5)),
                "{t:%Y%m%d},{t.hour},PM2.5",
                ",{v}",
                by_time,
            ),
            "stations.csv": sites(
                "监测点编码,监测点名称,经度,纬度", "100{k}A,点{k},{lon},{lat}"
            ).encode("gbk"),
        },
        {},
    ),
    "stations named like years, after a prefix": (
        DAILY,
        {
            "no2.csv": across(
                DAILY, run_of(",NO2_190{}", range(5)), "{t:%Y-%m-%d}", ",{v}", by_time
            ),
            "stations.csv": sites("nr,x,y", "190{k},{lon},{lat}"),
        },
        {},
    ),
    "a file for each station, with its place above the table": (
        MONTHLY,
        each(
            MONTHLY,
            "town{k}data.txt",
            "Town {k}\nLocation 450900E 207200N, Lat {lat} Lon {lon}, 63 metres amsl\n"
            "Missing data (more than 2 days missing in month) is marked by  ---.\n"
            "   yyyy  mm   tmax    rain\n              degC      mm",
            "   {t:%Y}  {t.month:2} {v:6}  {w:6.1f}",
        ),
        {"value": "tmax"},
    ),
    "a file for each station, with labelled facts": (
        DAILY,
        each(
            DAILY,
            "{k}.csv",
            "REGIAO:;CO\nESTACAO:;A00{k}\nLATITUDE:;{lat}\nLONGITUDE:;{lon}\nData;Hora UTC;CHUVA (mm);",
            "{t:%Y/%m/%d};0000 UTC;{v};",
        ),
        {},
    ),
    "a small table of the place above the readings": (
        HOURLY,
        each(
            HOURLY,
            "{k}.csv",
            "latitude,longitude,elevation,timezone\n{lat},{lon},38.0,GMT\n\ntime,temperature_2m (°C)",
            "{t:%Y-%m-%dT%H:%M},{v}",
        ),
        {},
    ),
    "ids in the names of the files alone": (
        DAILY,
        {
            **each(DAILY, "level_S{k}_2021.csv", "date,level", "{t:%d.%m.%Y},{v}"),
            "stations.csv": SITES,
        },
        {},
    ),
    "year, month, day, hour and minute": (
        HOURLY,
        {
            "buoys.txt": lines(
                HOURLY,
                "#STN LAT LON YY MM DD hh mm WSPD\n#text deg deg yr mo dy hr mn m/s",
                "4100{k} {lat} {lon} {t:%Y %m %d %H %M} {v}",
            )
        },
        {},
    ),
    "year and day of the year": (
        DAILY,
        {"a.csv": lines(DAILY, "site,lon,lat,YEAR,DOY,T2M", "{k},{lon},{lat},{t:%Y,%j},{v}")},
        {},
    ),
    "a column for each month": (
        MONTHLY,
        {
            "monthly.csv": across(
                MONTHLY,
                "station,lon,lat,year,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec",
                "S{k},{lon},{lat},{t:%Y}",
                ",{v}",
                by_year,
            )
        },
        {},
    ),
    "a column and a flag for each day, padded to 31": (
        TWO_MONTHS,
        {
            "daily.csv": across(
                TWO_MONTHS,
                "ID,YEAR,MONTH,ELEMENT" + run_of(",VALUE{0},QFLAG{0}", range(1, 32)),
                "S{k},{t:%Y,%m},PRCP",
                ",{v},",
                by_month,
                31,
            ),
            "stations.csv": SITES,
        },
        {},
    ),
    "a column for each clock time": (
        HOURLY,
        {
            "hours.csv": across(
                HOURLY,
                "site,date" + run_of(",{:02}:00", range(1, 25)),
                "S{k},{t:%d/%m/%Y}",
                ",{v}",
                by_day,
            ),
            "stations.csv": SITES,
        },
        {},
    ),
    "a column for each date": (
        DAILY,
        {
            "wide.csv": across(
                DAILY,
                "name,built,lon,lat" + run_of(",pm_{:%Y%m%d}", DAILY.t[:15]),
                "S{k},2001-05-17,{lon},{lat}",
                ",{v}",
                lambda rows: rows.k,
            )
        },
        {},
    ),
    "aligned text with blanks in names and times": (
        HOURLY,
        {
            "wells.txt": lines(
                HOURLY.assign(
                    name=HOURLY.k.map(dict(enumerate(["Au", "Bad Ems", "A", "B c", "D"])))
                ),
                "Site name   Longitude  Latitude  Date              Level  Remark",
                "{name:<10}  {lon:9}  {lat:8}  {t:%Y-%m-%d %H:%M}  {v:5}",
            )
        },
        {},
    ),
    "degrees and minutes in fields of their own": (
        DAILY,
        {
            "a.csv": lines(
                DAILY.assign(
                    a=DAILY.lat // 1, b=DAILY.lat % 1 * 60, c=DAILY.lon // 1, d=DAILY.lon % 1 * 60
                ),
                "well,lat_deg,lat_min,lon_deg,lon_min,date,head",
                "W{k},{a:.0f},{b},{c:.0f},{d},{t:%d%m%y},{v}",
            )
        },
        {},
    ),
    "seconds since 1970": (
        HOURLY,
        {
            "a.csv": lines(
                HOURLY.assign(s=(HOURLY.t - pd.Timestamp(0)) // pd.Timedelta(seconds=1)),
                "sensor_index,time_stamp,latitude,longitude,pm2.5",
                "1{k},{s},{lat},{lon},{v}",
            )
        },
        {},
    ),
    "a spreadsheet's day numbers, and capitals": (
        HOURLY,
        {
            "a.csv": lines(
                HOURLY.assign(d=(HOURLY.t - pd.Timestamp("1899-12-30")).dt.days),
                "MONITORINGLOCATIONIDENTIFIER,DATE,TIME,ACTIVITY/LATITUDEMEASURE,"
                "ACTIVITY/LONGITUDEMEASURE,RESULTMEASUREVALUE,DEPTH",
                "S{k},{d},{t:%H:%M},{lat},{lon},{v},{w}",
            )
        },
        {},
    ),
    "a yearbook, with days down and months across": (
        TWO_MONTHS,
        {
            "book.csv": across(
                TWO_MONTHS,
                "site,year,day,Jan,Feb,Mar",
                "S{k},{t:%Y},{t.day}",
                ",{v}",
                lambda rows: [rows.k, rows.t.dt.day],
                3,
            ),
            "stations.csv": SITES,
        },
        {},
    ),
    "hours as bare numbers, and ids with a namespace": (
        HOURLY,
        {
            "hours.csv": across(
                HOURLY,
                "station,name,date" + run_of(",{}", range(1, 25)),
                "NET:S{k},a,{t:%Y-%m-%d}",
                ",{v}",
                by_day,
            ),
            "stations.csv": SITES,
        },
        {},
    ),
    "two units, in a field named after the determinand": (
        DAILY,
        {
            "a.csv": lines(
                DAILY.assign(u=["ug/l", "mg/l", "mg/l"] * 25, c=DAILY.v * ([1000, 1, 1] * 25)),
                "Longitude (x),Latitude (y),sample.sampleDateTime,result,determinand.unit.label",
                "{lon},{lat},{t},{c},{u}",
            )
        },
        {},
    ),
}
