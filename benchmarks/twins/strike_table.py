"""Payouts that are linear between strikes, along simulated paths, in plain Python."""

from bisect import bisect_right


def tally(strikes, accounts, plain, discounts):
    """Sums of D, D F and D F₀, by the number of strikes below the account F."""
    sums = [[0.0, 0.0, 0.0] for _ in range(len(strikes) + 1)]
    for account, other, discount in zip(accounts, plain, discounts, strict=True):
        for i, amount in enumerate((1, account, other)):
            sums[bisect_right(strikes, account)][i] += discount * amount
    return sums


def payout(strikes, levels, slopes, account):
    below = bisect_right(strikes, account)
    return levels[below] + slopes[below] * account
