"""Turn a claim's terms into a Liability. It holds numbers only, so it pickles whatever the claim held."""

from collections.abc import Callable
from functools import partial
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from hedgerow import _checks
from hedgerow._checks import Floats
from hedgerow._errors import InputError
from hedgerow.claims._wage_claims import WageClaim, WagePathClaim, WagePension
from hedgerow.market._wage_tree import WageTree
from hedgerow.valuation._wages._liability import ExitRisk, Liability
from hedgerow.valuation._wages._nodes import Lattice, PathTree, ScaledNode, require_room

_EXITS = get_args(ExitRisk)


def check_claim(name: str, claim: object) -> WageClaim:
    if not isinstance(claim, WageClaim):
        raise InputError(
            f"{name} must be a WagePension, a FinalWageClaim or a WagePathClaim, not {type(claim).__name__}"
        )
    return claim


def check_market(tree: WageTree, exits: ExitRisk, periods: int) -> None:
    _checks.instance("tree", tree, WageTree, "a WageTree")
    _checks.choice("exits", exits, _EXITS)
    if tree.periods not in (None, periods):
        hint = ". If the rows of stock are assets, give spot a price for each"
        raise InputError(
            f"the tree varies over {tree.periods} periods, but contribution_rates has {periods}"
            + (hint if np.ndim(tree.stock) == 2 and np.ndim(tree.spot) == 0 else "")
        )


def resolve(claim: WageClaim, tree: WageTree, exits: ExitRisk = "any") -> Liability:
    """Check the arguments of a public call, and resolve the claim."""
    check_market(tree, exits, check_claim("claim", claim).periods)
    return resolve_checked(claim, tree, exits)


def resolve_staying(claim: WageClaim, tree: WageTree) -> Liability:
    """The same for the calls that weigh outcomes by their chances, which a tree gives only for states."""
    if check_claim("claim", claim).exit_benefit is not None:
        raise InputError(
            "only a superhedge allows for early exit: give this call a claim with no exit_benefit"
        )
    if not claim.periods:
        raise InputError("the claim falls due today, so there is no period in which to invest")
    check_market(tree, "any", claim.periods)
    tree._chances(claim.periods)
    return resolve_checked(claim, tree, "any")


def resolve_checked(claim: WageClaim, tree: WageTree, exits: ExitRisk) -> Liability:
    """Resolve a claim on the first periods of a tree."""
    steps, contributions = tree._first_steps(claim.periods), claim._contributions
    if isinstance(claim, WagePension):
        benefits, owed = _benefits(claim, tree), None
        if claim.exit_benefit is not None:
            owed = claim.wage * _exit_factors(claim, benefits, tree)[:, None]
        node = ScaledNode(steps, claim.wage)
        return Liability(tree, steps, node, benefits, contributions, claim.wage * benefits[-1:], owed, exits)

    nodes = PathTree(steps, claim.wage) if isinstance(claim, WagePathClaim) else Lattice(steps, claim.wage)
    leaving = None
    if claim.exit_benefit is not None:
        require_room(nodes, "a claim with an exit_benefit")
        leaving = [
            _evaluate("exit_benefit", partial(claim.exit_benefit, t), nodes, t) for t in range(len(steps))
        ]
    final = _evaluate("payoff", claim.payoff, nodes, len(steps))
    return Liability(tree, steps, nodes, claim._factors, contributions, final, leaving, exits)


def on_lattice(liability: Liability) -> Liability:
    """The liability of a member who stays, with a node for each wage even if the claim is linear."""
    if not isinstance(liability.nodes, ScaledNode):
        return liability
    lattice = Lattice(liability.steps, liability.nodes.wage)
    final = liability.benefits[-1] * lattice.wages(liability.periods)
    return Liability(
        liability.tree, liability.steps, lattice, liability.benefits, liability.contributions, final
    )


def _benefits(pension: WagePension, tree: WageTree) -> Floats:
    """Each factor as the equal payment at its own date."""
    if pension.revaluation is None:
        return pension._factors
    factors, lead = pension._factors.copy(), (1 + pension.revaluation) / tree._cash(pension.periods)
    # An overflow is refused with the value that it spoils.
    with np.errstate(over="ignore"):
        np.multiply(factors[:-1], lead[::-1].cumprod()[::-1], out=factors[:-1], where=factors[:-1] > 0)
    return factors


def _exit_factors(pension: WagePension, benefits: Floats, tree: WageTree) -> Floats:
    """What a member who leaves in (t, t + 1] gains on their last wage, valued at t + 1."""
    if pension.exit_benefit == "accrued":
        return benefits[1:]
    factors, cash = benefits[1:].tolist(), tree._cash(pension.periods).tolist()
    for t in range(len(factors) - 1, 0, -1):
        factors[t - 1] += factors[t] / cash[t]
    return np.array(factors)


def _evaluate(
    name: str, function: Callable[[Floats], ArrayLike], nodes: Lattice | PathTree, time: int
) -> Floats:
    amounts, done = np.empty(nodes.sizes[time]), 0
    for wages in nodes.known_wages(time):
        amounts[done : done + len(wages)] = _amounts(name, function(wages), wages)
        done += len(wages)
    return amounts


def _amounts(name: str, returned: object, wages: Floats) -> Floats:
    """What a user's function returned, if it is a finite amount for each node."""
    try:
        amounts = np.asarray(returned)
        if (
            amounts.dtype.kind not in "fiubO"
            or returned is None
            or (amounts is not returned and np.ma.is_masked(returned))
        ):
            raise TypeError
        amounts = amounts.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must return an array of real numbers, not {returned!r:.80}") from None
    each = "wage" if wages.ndim == 1 else "path"
    # A single number is refused too: it is what a forgotten `axis=1` returns.
    if amounts.shape != (len(wages),):
        raise InputError(
            f"{name} must return one amount for each {each}: given shape {wages.shape}, it returned shape "
            f"{amounts.shape} and not {(len(wages),)}"
        )
    if np.count_nonzero(finite := np.isfinite(amounts)) < len(amounts):
        node = finite.argmin()
        where = np.array2string(wages[node], precision=6, threshold=8, separator=", ")
        found = "NaN" if np.isnan(amounts[node]) else amounts[node]
        raise InputError(f"{name} must return finite amounts, but returned {found} for the {each} {where}")
    return amounts
