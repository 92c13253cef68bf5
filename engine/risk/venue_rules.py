"""What the broker has declared that its venue allows, and how much of its request budget is left."""

from fivezone.engine.risk.budget import RequestBudget
from fivezone.engine.times import MINUTE
from fivezone.engine.venue import VenueLimits


class VenueRules:
    def __init__(self) -> None:
        self.is_awaited = False  # a broker is logging in, and may yet say what each contract is worth
        self.budget = RequestBudget(0, MINUTE)  # a count of 0 is no limit
        self.declare(VenueLimits())

    def declare(self, limits: VenueLimits) -> None:
        self.limits = limits
        # These are read on every quote or order, and compiled code reads its own fields faster.
        self.in_quotes = limits.in_quotes
        self.may_short = limits.short
        self.may_cross_zero = limits.cross_zero
        self.post_only = limits.post_only
        self.amends = limits.amends
        self.two_sided_when_flat = limits.two_sided_when_flat
        self.budget.count = limits.requests_per_minute

    def can_afford(self, requests: int, now: int) -> bool:
        return not self.budget.count or self.budget.left(now) >= requests

    def spend_request(self, now: int) -> None:
        if self.budget.count:
            self.budget.use(now)
