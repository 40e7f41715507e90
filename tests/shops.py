"""A table of shops whose prices differ a thousandfold."""

import numpy as np
import pandas as pd


def shops(sizes, seed=0):
    """Shop "s0" is the cheapest. The rows are in random order."""
    rng = np.random.default_rng(seed)
    shop = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    noise = rng.standard_normal((2, len(shop)))
    price = np.geomspace(1, 1000, len(sizes))[shop] * (10 + noise[0])
    return pd.DataFrame(
        {"shop": [f"s{at}" for at in shop], "price": price, "weight": 5 + shop % 3 + noise[1]}
    )


def scale_prices(table, shop, count, factor):
    """Multiply the first so many prices of one shop. Gives those rows."""
    rows = table.index[table["shop"] == shop][:count]
    table.loc[rows, "price"] *= factor
    return rows.tolist()
