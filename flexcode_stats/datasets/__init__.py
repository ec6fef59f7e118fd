"""Small public tables, and the paper's simulations. Nothing is downloaded.

The paper's own catalogues are not public. `load_galaxies` stands in for its COSMOS galaxies,
`load_us_places` for its tweets, and `make_clusters` for its galaxy clusters.
"""

from flexcode_stats.datasets._simulations import (
    make_bimodal,
    make_clusters,
    make_irrelevant,
    make_manifold,
    make_mixed,
    make_non_sparse,
)
from flexcode_stats.datasets._tables import (
    load_air_passengers,
    load_breast_cancer,
    load_car_claims,
    load_doctor_visits,
    load_earnings,
    load_faithful,
    load_galaxies,
    load_mgus,
    load_quakes,
    load_road_deaths,
    load_stock_returns,
    load_storms,
    load_tecator,
    load_urine_gag,
    load_us_places,
    load_working_hours,
)

__all__ = [
    "load_air_passengers",
    "load_breast_cancer",
    "load_car_claims",
    "load_doctor_visits",
    "load_earnings",
    "load_faithful",
    "load_galaxies",
    "load_mgus",
    "load_quakes",
    "load_road_deaths",
    "load_stock_returns",
    "load_storms",
    "load_tecator",
    "load_urine_gag",
    "load_us_places",
    "load_working_hours",
    "make_bimodal",
    "make_clusters",
    "make_irrelevant",
    "make_manifold",
    "make_mixed",
    "make_non_sparse",
]
