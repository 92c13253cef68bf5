from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fivezone.engine.events import Quote
from fivezone.engine.fixed import fixed_text, to_fixed
from fivezone.engine.market.instrument import points
from tests.rig import Rig


@given(st.integers(-(10**15) + 1, 10**15 - 1), st.integers(0, 9))
def test_a_float_of_fifteen_digits_becomes_its_decimal(digits, places):
    exact = Decimal(digits).scaleb(-places)
    text = fixed_text(to_fixed(float(exact)))
    assert Decimal(text) == exact
    assert "e" not in text.lower()


def test_a_product_is_exact_on_both_sides_of_a_machine_integers_limit():
    sizes = [2**bits + step for bits in (0, 1, 30, 31, 32, 61, 62, 63, 64) for step in (-1, 0, 1)]
    factors = [*sizes, *(-size for size in sizes)]
    assert [points(a, b, False) for a in factors for b in factors] == [
        a * b for a in factors for b in factors
    ]


@pytest.mark.parametrize("text", ["nan", "inf", "ten", "1e999999999"])
def test_only_finite_numbers_are_taken(text):
    with pytest.raises(ValueError, match="number"):
        to_fixed(text)


@pytest.mark.parametrize(
    ("quotes", "tick", "lot"),
    [
        ([(13.80, 13.92, 100, 500), (13.81, 13.92, 100, 200)], "0.01", "1"),
        ([(5528.5, 5528.75, 29, 6)], "0.25", "1"),
        ([(27981.3, 27981.4, 12.911, 7.25)], "0.1", "0.001"),
        ([(0.86292, 0.86299, 0, 0)], "0.00001", "1"),
        # Across the edge of a band, each side's price is all that is known of its own band.
        ([(19.99, 20.01, 0, 0)], "0.01", "1"),
        ([(4999.75, 5000.0, 0, 0)], "0.25", "1"),
        ([(99.96875, 100.0, 0, 0)], "0.03125", "1"),
    ],
)
def test_tick_and_lot_are_inferred(quotes, tick, lot):
    rig = Rig()
    for quote in quotes:
        rig.tell(Quote(rig.now, "A", *map(float, quote)))
    instrument = rig.core.traders["A"].instrument
    steps = {fixed_text(instrument.tick_at(to_fixed(price))) for price in quotes[0][:2]}
    assert (steps, fixed_text(instrument.lot)) == ({tick}, lot)
