"""Finds disease clusters in time or in space without a fixed window size.

A latent cluster model treats each cluster's position and size as hidden random variables, and sums
the likelihood over all their values (Xie, Sun and Naus 2009; Sun 2008). The package works on arrays
alone, and answers two questions.

Where were the clusters in these data? Start at ``fit_latent_temporal`` in ``temporal`` or
``fit_latent_spatial`` in ``spatial``. Both check their input into ``cells``, leave the choice of
the number of clusters and the tests to ``inference``, and return the types in ``results``. The
``temporal_*`` and ``spatial_*`` modules hold the likelihoods and maximise them.

Is an outbreak going on now? Start at ``watch_outbreak`` in ``prospective`` for one series, or at
``MapWatch`` in ``prospective_spatial`` for a map. These use fixed priors and fit nothing.

The modules share these terms:

cell: one period of a series, or one location (also called a site) of a map.
background: the population or expected cases. A share is a fraction of the whole background.
rate ratio, α: the rate of cases inside a cluster over the rate outside all clusters.
window: the cells that one cluster might cover.
placing: one window for each of the k clusters.
edge: a boundary between periods. Period i runs from edge i to edge i + 1.
wait: the time before, between or after clusters.
height: a log likelihood, less the log likelihood of the background alone.
null height: the greatest height of a k-cluster model whose rate ratios are all 1.
place: a point in a likelihood's parameter space. (The class ``Place`` is an area on a map.)
"""

from surveil.latent.neighbourhoods import neighbourhoods
from surveil.latent.prospective import (
    OutbreakWatch,
    outbreak_log_odds,
    outbreak_p_values,
    watch_outbreak,
)
from surveil.latent.prospective_spatial import MapWatch, Place
from surveil.latent.recurrent import RATIOS
from surveil.latent.results import Cluster, Fit
from surveil.latent.spatial import SpatialCluster, SpatialFit, fit_latent_spatial
from surveil.latent.temporal import TemporalCluster, TemporalFit, fit_latent_temporal

__all__ = [
    "RATIOS",
    "Cluster",
    "Fit",
    "MapWatch",
    "OutbreakWatch",
    "Place",
    "SpatialCluster",
    "SpatialFit",
    "TemporalCluster",
    "TemporalFit",
    "fit_latent_spatial",
    "fit_latent_temporal",
    "neighbourhoods",
    "outbreak_log_odds",
    "outbreak_p_values",
    "watch_outbreak",
]
