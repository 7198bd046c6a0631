"""What a scenario's table needs to know of the others, to tell whether its keys can matter."""

from dataclasses import dataclass

NO_SURRENDER = "nobody can surrender; set surrender.when in the contract or product"
NO_WITHDRAWALS = "there is no withdrawal_benefit"
NO_DEATHS = "nobody dies; add a mortality model"
ONLY_PATHS = "it describes the world's paths, and does not affect pricing"


@dataclass(frozen=True)
class Facts:
    can_surrender: bool
    can_surrender_at_any_time: bool
    can_withdraw: bool
    anybody_surrenders: bool
    anybody_skips: bool
    """Whether any holder may pass over a withdrawal."""
    anybody_dies: bool
    is_book: bool
    is_history: bool
    is_random: bool
    engine_simulates: bool
    engine_has_grid: bool
    trades_options: bool
    """Whether any hedge holds an instrument whose price can depend on the smile."""
    fee_at_sale: bool
    looks_back: bool
    """Whether a payment depends on the market before the start."""
    is_assumed: bool = False
    """Whether the table in question is one of the hedger's assumptions."""
    is_price: bool = False
    can_annuitise: bool = False
    reads_age: bool = False
    """Whether any behaviour depends on the holder's age."""

    @property
    def only_prices(self) -> bool:
        """Whether a market model is used for its prices alone, and draws no paths."""
        return self.is_assumed or self.is_price


def idle_if(condition: object, reason: str, *keys: str) -> dict[str, str]:
    return dict.fromkeys(keys, reason) if condition else {}
