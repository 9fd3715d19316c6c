import json

import numpy as np
import pandas as pd
import pytest

import a4a_py as a4a

pytestmark = pytest.mark.filterwarnings("ignore::a4a_py.A4AWarning")


@pytest.mark.parametrize("name", ["cod_default", "blue_whiting"])
def test_one_step_ahead_residuals_are_sams(shared, name):
    sam = a4a.read_sam(shared / "sam" / name)
    theirs = json.loads((shared / "sam" / name / "reference.json").read_text())["one_step_ahead"]
    theirs = pd.DataFrame(theirs).dropna()
    theirs["fleet"] = np.array(["catch", *sam.indices])[theirs.fleet - 1]
    theirs = theirs[theirs.year > sam.stock.years[1]]
    ours = a4a.fit(sam.stock, sam.indices, **sam.options).residuals(one_step=True)
    both = ours.merge(theirs)  # SAM also lists the cells that have no observation.
    assert (
        len(both) == (ours.year > sam.stock.years[1]).sum()
        and np.corrcoef(both.one_step, both.residual)[0, 1] > 0.99
    )
