"""The tables that ship with the package. data/SOURCES.md has their credits and terms."""

from __future__ import annotations

from importlib import resources

import pandas as pd


def _read(name: str) -> pd.DataFrame:
    with (resources.files("flexcode_stats.datasets") / "data" / f"{name}.csv.xz").open(
        "rb"
    ) as file:
        return pd.read_csv(file, compression="xz", keep_default_na=False, na_values=[""])


def load_faithful() -> pd.DataFrame:
    """Eruptions of the Old Faithful geyser.

    From Haerdle (1991) and Azzalini and Bowman (1990), through R's ``datasets``.

    Returns
    -------
    DataFrame
        ``eruptions``, the duration, and ``waiting``, the time to the next one, in minutes.

    Examples
    --------
    >>> load_faithful().shape
    (272, 2)
    """
    return _read("faithful")


def load_galaxies() -> pd.DataFrame:
    """Simulated galaxies with known redshifts.

    The training set of the LSST Dark Energy Science Collaboration's DC2, through RAIL (MIT).

    Returns
    -------
    DataFrame
        Magnitudes ``u``, ``g``, ``r``, ``i``, ``z`` and ``y``, NaN where undetected; ``redshift``.

    Examples
    --------
    >>> load_galaxies().shape
    (10225, 7)
    """
    return _read("galaxies")


def load_quakes() -> pd.DataFrame:
    """Earthquakes near Fiji since 1964.

    From John Woodhouse of Harvard's PRIM-H project, through R's ``datasets``.

    Returns
    -------
    DataFrame
        ``lat``, ``long`` (165 to 188 degrees east), ``depth`` in km, ``mag`` and ``stations``.

    Examples
    --------
    >>> load_quakes().shape
    (1000, 5)
    """
    return _read("quakes")


def load_storms() -> pd.DataFrame:
    """Positions of Atlantic storms, every six hours.

    From NOAA's HURDAT2 database, through dplyr.

    Returns
    -------
    DataFrame
        ``name``, ``year``, ``month``, ``day``, ``hour``, ``lat``, ``long``, ``status``, ``wind`` in
        knots and ``pressure`` in millibars.

    Examples
    --------
    >>> load_storms().shape
    (19537, 10)
    """
    return _read("storms")


def load_tecator() -> pd.DataFrame:
    """Near-infrared spectra of meat samples.

    Recorded on a Tecator Infratec Food and Feed Analyzer. The data is in the public domain, and may
    be passed on with Tecator's permission note, which is in ``datasets/data/SOURCES.md``. The note
    asks that a publication name the instrument and the company.

    Returns
    -------
    DataFrame
        Absorbances ``x_001`` to ``x_100``, from 850 to 1050 nm; ``water``, ``fat`` and ``protein``
        in percent.

    Examples
    --------
    >>> load_tecator().shape
    (215, 103)
    """
    return _read("tecator")


def load_us_places() -> pd.DataFrame:
    """Places in the contiguous United States.

    From GeoNames (geonames.org), under CC BY 4.0.

    Returns
    -------
    DataFrame
        ``name``, ``state``, ``lat``, ``lon`` and ``population``.

    Examples
    --------
    >>> load_us_places().shape
    (21408, 5)
    """
    return _read("us_places")


def load_doctor_visits() -> pd.DataFrame:
    """Visits to a doctor in a year, by Americans aged 66 and over.

    From the National Medical Expenditure Survey of 1987-88 (Deb and Trivedi, 1997), through AER.

    Returns
    -------
    DataFrame
        ``visits``; self-rated ``health``; the number of ``chronic`` conditions; ``age`` in decades;
        ``gender``; years of ``school``; and private ``insurance``.

    Examples
    --------
    >>> load_doctor_visits().shape
    (4406, 7)
    """
    return _read("doctor_visits")


def load_working_hours() -> pd.DataFrame:
    """Hours of paid work in 1975, by married American women.

    From the Panel Study of Income Dynamics (Mroz, 1987), through AER.

    Returns
    -------
    DataFrame
        ``hours``, which is often 0; ``youngkids`` and ``oldkids``; ``age``; years of ``education``
        and ``experience``; and the husband's hourly wage, ``hwage``.

    Examples
    --------
    >>> load_working_hours().shape
    (753, 7)
    """
    return _read("working_hours")


def load_breast_cancer() -> pd.DataFrame:
    """A trial of hormone therapy for node-positive breast cancer.

    From the German Breast Cancer Study Group (Schumacher and others, 1994), through R's survival.

    Returns
    -------
    DataFrame
        ``rfstime``, the days to recurrence, death or the last follow-up; ``status``, 1 for either
        event; ``hormon``, 1 if treated; ``age``, ``meno``, ``size``, ``grade``, ``nodes``, and the
        receptors ``pgr`` and ``er``.

    Examples
    --------
    >>> load_breast_cancer().shape
    (686, 10)
    """
    return _read("breast_cancer")


def load_mgus() -> pd.DataFrame:
    """Patients with a monoclonal gammopathy, followed until a plasma cell cancer or death.

    From the Mayo Clinic (Kyle and others, 2002), through R's survival.

    Returns
    -------
    DataFrame
        ``months`` from diagnosis to the ``outcome``, which is "censored", "cancer", or "death"
        without that cancer. At diagnosis: ``age``, ``sex``, haemoglobin ``hgb``, creatinine
        ``creat`` and the size of the monoclonal spike ``mspike``. The last three have gaps.

    Examples
    --------
    >>> load_mgus()["outcome"].value_counts(sort=False).to_dict()
    {'censored': 409, 'cancer': 115, 'death': 860}
    """
    return _read("mgus").astype({"outcome": pd.CategoricalDtype(["censored", "cancer", "death"])})


def load_earnings() -> pd.DataFrame:
    """Hourly earnings in 2004 of full-time American workers aged 29 or 30.

    From the Current Population Survey (Stock and Watson, 2007), through AER.

    Returns
    -------
    DataFrame
        ``age``, ``gender``, ``earnings`` in dollars an hour, and years of ``education``.

    Examples
    --------
    >>> load_earnings().shape
    (2950, 4)
    """
    return _read("earnings")


def load_urine_gag() -> pd.DataFrame:
    """The concentration of a chemical, GAG, in the urine of children.

    From Susan Prosser of the University of Oxford, through MASS (Venables and Ripley, 2002).

    Returns
    -------
    DataFrame
        ``age`` in years, and ``gag``, whose units were not recorded.

    Examples
    --------
    >>> load_urine_gag().shape
    (314, 2)
    """
    return _read("urine_gag")


def load_car_claims() -> pd.DataFrame:
    """Claims on one British insurer's car policies, in the third quarter of 1973.

    From Baxter, Coutts and Ross (1980), through MASS (Venables and Ripley, 2002).

    Returns
    -------
    DataFrame
        A row for each ``district`` (4 is the major cities), ``group`` of engine size and ``age``,
        with its numbers of policy ``holders`` and ``claims``.

    Examples
    --------
    >>> int(load_car_claims()["claims"].sum())
    3151
    """
    table = _read("car_claims")
    in_order = {name: pd.CategoricalDtype(table[name].unique()) for name in table.columns[:3]}
    return table.astype(in_order)


def load_road_deaths() -> pd.DataFrame:
    """Traffic deaths in the 48 contiguous American states, in each year from 1982 to 1988.

    From Ruhm (1996) and Stock and Watson (2007), through AER.

    Returns
    -------
    DataFrame
        ``state``, ``year``, ``deaths``, ``people``, the ``beer_tax`` in dollars a case,
        ``unemployment`` in per cent, and ``income`` a head in the dollars of 1987.

    Examples
    --------
    >>> load_road_deaths().shape
    (336, 7)
    """
    return _read("road_deaths")


def load_air_passengers() -> pd.DataFrame:
    """International airline passengers in each month from 1949 to 1960.

    From Box and Jenkins (1976), through R's ``datasets``.

    Returns
    -------
    DataFrame
        ``month``, and ``passengers`` in thousands.

    Examples
    --------
    >>> load_air_passengers().shape
    (144, 2)
    """
    return _read("air_passengers").astype({"month": "datetime64[ns]"})


def load_stock_returns() -> pd.DataFrame:
    """Daily returns of the S&P 500 index, from 1990 to 1999.

    Through MASS (Venables and Ripley, 2002).

    Returns
    -------
    DataFrame
        The number of the trading ``day``, and the index's ``change`` in per cent.

    Examples
    --------
    >>> load_stock_returns().shape
    (2780, 2)
    """
    return _read("stock_returns")
