"""The contribution rates above which early exit makes a pension dearer."""

from dataclasses import replace

import numpy as np
import pandas as pd

from hedgerow import _checks
from hedgerow._errors import InputError
from hedgerow.claims._wage_claims import WagePension
from hedgerow.market._wage_tree import WageTree
from hedgerow.valuation._wages._resolve import resolve


def exit_thresholds(pension: WagePension, tree: WageTree) -> pd.DataFrame:
    """For each date t from 1 to N, the contribution rate above which an exit just before t hurts the fund.

    Exits are independent of the market, or by choice. Let A be the period's largest mean wage factor
    under a martingale measure, x_t a leaver's benefit at t, and c_t the value of a stayer, both per unit
    of wage. Staying is at least as dear while A c_t ≥ x_t, and c_t falls one for one with h_t.

    - `exact` takes c_t from the contributions that follow. Exit leaves the cost unchanged if and only
      if no `contribution_rate` is above it.
    - `sufficient` values the stayer as if they left a period later (before N − 1), so it needs no other
      contribution rate. If no rate is above it, the cost is unchanged.

    Nothing is paid in at N. A negative threshold there means that a last-period exit always costs more.
    """
    _checks.instance("pension", pension, WagePension, "a WagePension")
    if pension.exit_benefit is None:
        raise InputError("the pension needs an exit_benefit, 'frozen' or 'accrued', to have exit thresholds")
    liability = resolve(replace(pension, wage=1.0), tree)
    assert liability.leaving is not None
    dearest = {step: step.cover(step.wage[None])[0][0] for step in set(liability.steps)}
    leaving, rates = np.ravel(liability.leaving), liability.contributions[1:]
    break_even = leaving / np.array([dearest[step] for step in liability.steps])
    exact = rates + np.ravel(replace(liability, leaving=None).all_values)[1:] - break_even
    sufficient = exact.copy()
    cash = tree._cash(pension.periods)
    sufficient[:-2] = liability.benefits[1:-2] + (leaving / cash)[1:-1] - break_even[:-2]
    return pd.DataFrame(
        {"contribution_rate": rates, "sufficient": sufficient, "exact": exact},
        pd.RangeIndex(1, liability.periods + 1, name="time"),
    )
