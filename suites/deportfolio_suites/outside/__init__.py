"""Problems and data that others wrote, served from their own packages."""

from deportfolio_suites.outside.coco import BbobMixint, BbobNoisy
from deportfolio_suites.outside.cutest import Cutest, CutestConstrained
from deportfolio_suites.outside.sklearn_fits import SKLEARN_FITS
from deportfolio_suites.outside.sklearn_tuning import SklearnTuning
from deportfolio_suites.outside.statsmodels_fits import STATSMODELS_FITS

SUITES = (
    SKLEARN_FITS,
    SklearnTuning(),
    STATSMODELS_FITS,
    Cutest(),
    CutestConstrained(),
    BbobMixint(),
    BbobNoisy(),
)
