"""Life tables from a source."""

import numpy as np

from hedgesim.core import bundled
from hedgesim.data.life_table import LifeTable
from hedgesim.data.sources import LifeTableSource

_EMBEDDED = {
    "illustrative": "illustrative_life_table.csv",
    "dav2004r_male65": "dav2004r_male65.csv",
}


def load_life_table(source: LifeTableSource) -> LifeTable:
    path = source.file or bundled.folder("market_data") / _EMBEDDED[str(source.embedded)]
    ages, q = np.loadtxt(path, delimiter=",", skiprows=1, unpack=True)
    return LifeTable(path.name, int(ages[0]), q, multiplier=source.multiplier)
