import numpy as np
import pytest

from hedgesim.core.errors import InputError
from hedgesim.data.market.option_files import load_options
from hedgesim.data.preview.reading import read_data
from hedgesim.data.sources import OptionSource

CHAINS = {
    "Cboe": """

        TRIAL INDEX,Last: 1000.5,Change:  8.5
        "Date: January 7, 2024 at 10:52 AM EST",Bid: 990,Ask: 1010,Size: 1*1,Volume: 0
        Expiration Date,Calls,Bid,Ask,Volume,IV,Strike,Puts,Bid,Ask,Volume,IV
        Fri Jan 05 2024,XW240105C00950000,50,51,1,0,950.00,XW240105P00950000,0,0.05,2,0
        Mon Feb 05 2024,X240205C00950000,60,62,1,0.21,950.00,X240205P00950000,7,8,2,0.22""",
    "Cboe to 2021, before the open": """
        ^X (Trial Index),1000.5,-2.1
        Jan 08 2024 @ 06:49 ET,Bid,990,Ask,1010,Size,1x1,Vol,
        Expiration Date,Calls,Bid,Ask,Vol,IV,Strike,Puts,Bid,Ask,Vol,IV
        02/05/2024,X240205C00950000,60,62,9,0.21,950.000,X240205P00950000,7,8,9,0.02""",
    "Cboe to 2018": """
        X (TRIAL INDEX),1000.5,+7.24,
        Jan 05 2024 @ 16:03 ET,Bid,990,Ask,1010,Size,1x1,Vol,0,
        Calls,Last Sale,Bid,Ask,Vol,Puts,Last Sale,Bid,Ask,Vol,
        24 Feb 950.00 (X2405B950-E),0.0,60,62,9,24 Feb 950.00 (X2405N950-E),0.0,7,8,9,
        24 Jan 950.00 (X2405A950-E),0.0,50,51,9,24 Jan 950.00 (X2405M950-E),0.0,0,1,9,""",
    "a row each": """
        quote_date,expiration,strike,option_type,bid,ask,underlying_price
        2024-01-05,2024-02-05,950,call,60,62,1000.5
        2024-01-05,2024-02-05,950,P,7,8,1000.5""",
    "named sides": """
        Date;Spot;Expiry;Put Bid;Put Ask;Strike;Call Bid;Call Ask
        05.01.2024;1.000,5;05.02.2024;7;8;950;60;62""",
}


@pytest.mark.parametrize("name", CHAINS)
def test_chains(write, heard, name):
    path = write(CHAINS[name])
    quotes = load_options(OptionSource(file=path))
    assert quotes.call.tolist() == [False, True] and quotes.mid.tolist() == [7.5, 61]
    assert quotes.date.astype(str).tolist() == ["2024-01-05"] * 2
    assert quotes.years == pytest.approx(31 / 365.25)
    assert quotes.moneyness == pytest.approx(950 / 1000.5)
    assert read_data(path).kind == "options" and not heard.warnings


def test_volatilities_that_were_not_computed_are_missing(write):
    quotes = load_options(OptionSource(file=write(CHAINS["Cboe to 2021, before the open"])))
    np.testing.assert_array_equal(quotes.volatility, [np.nan, 0.21])


def test_a_chain_without_its_date_or_spot_asks_for_them(write):
    path = write(
        "contractSymbol,strike,bid,ask\nX240205P00950000,950,7,8\nX240205P00960000,960,8,9"
    )
    with pytest.raises(InputError, match="`date`"):
        load_options(OptionSource(file=path))
    with pytest.raises(InputError, match="`spot`"):
        load_options(OptionSource(file=path, date="2024-01-05"))
    assert not load_options(OptionSource(file=path, date="2024-01-05", spot=1000)).call.any()


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        ("tenor,moneyness,iv\n6M,0.9,0.25\n6M,1,0.2\n2Y,0.9,0.24\n2Y,1,0.21", {}),
        ("Maturity,Strike,Vol (%)\n0.5,1800,25\n0.5,2000,20\n2,1800,24\n2,2000,21", {"spot": 2000}),
        ("months,strike,volatility\n6,90%,25%\n6,100%,20%\n24,90%,24%\n24,100%,21%", {}),
        ("Tenor,90%,ATM\n6M,25,20\n2Y,24,21", {}),
        ("Tenor,0.9,1.0\n0.5,0.25,0.2\n2,0.24,0.21", {}),
        (",90%,100%\n6M,25,20\n2Y,24,21", {}),
        ("Expiry,1800,2000\n6M,25,20\n2Y,24,21", {"spot": 2000}),
        ("Moneyness,6M,2Y\n90,25,24\n100,20,21", {}),
    ],
)
def test_volatility_tables(write, content, keys):
    path = write(content)
    quotes = load_options(OptionSource(file=path, **keys))
    assert quotes.years.tolist() == [0.5, 0.5, 2, 2]
    assert quotes.moneyness.tolist() == [0.9, 1, 0.9, 1]
    assert quotes.volatility.tolist() == [0.25, 0.2, 0.24, 0.21]
    assert read_data(path, **keys).kind == "options"


def test_dated_volatilities_are_known_from_their_date(write):
    quotes = load_options(
        OptionSource(file=write("Date,1Y,5Y\n2024-01-15,20,22\n2024-02-15,30,26"))
    )
    assert quotes.as_of("2024-02-14").volatility.tolist() == [0.2, 0.22]
    assert quotes.moneyness.tolist() == [1] * 4
    with pytest.raises(InputError, match="starts on 2024-01-15"):
        quotes.as_of("2024-01-14")


def test_strikes_or_percentages(write):
    with pytest.raises(InputError, match="strikes or percentages"):
        load_options(OptionSource(file=write("Tenor,90,100\n6M,25,20\n2Y,24,21")))
